"""What an agent serves from its model and its latest readings.

`outlook` works out the forecast, with a pretrained one from `consultant`, and `forecast` and `summary` serve
it. `series` looks back, and `estimate` stands in for a silent sensor by what `neighbours` has learned.
"""
