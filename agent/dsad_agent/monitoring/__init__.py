"""What an agent makes of each new reading.

`monitor` checks it against its band, `calibration` keeps that band true, `skill` keeps the score, and
`episodes` tells when readings part from what is usual. All of them read the device's readings through `past`.
"""
