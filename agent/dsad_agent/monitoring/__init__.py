"""What an agent makes of each new reading.

`monitor` checks it against its band, `calibration` keeps that band true, and `skill` keeps the score.
All of them read the device's readings through `past`.
"""
