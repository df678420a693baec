"""From rows to quantiles. Start at `predictor`, which every entrance uses.

`tracking` then keeps a device's band true, and `forecast` picks the one from its latest reading.
`reasons` says why a row has no number, and `naive` gives the loss that a model should beat.
"""
