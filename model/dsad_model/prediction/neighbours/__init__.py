"""What a device makes of its neighbours' readings of the target.

`blend` predicts with them, `learning` fits the blend, and `drift` tells the device's own drift from weather.
"""
