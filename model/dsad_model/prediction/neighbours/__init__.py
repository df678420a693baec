"""What a device makes of its neighbours' readings of the target.

`blend` predicts with them, and `learning` fits the blend to the device's `history`.
"""
