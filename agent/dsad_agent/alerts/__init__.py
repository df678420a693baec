"""What an agent makes of its model and its latest readings.

`monitor` checks each new reading against its band, and `calibration` keeps that band true. `forecast`,
`estimate` and `series` give what the agent serves. All of them read the device's readings through `past`.
"""
