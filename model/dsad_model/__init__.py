"""A fitted model and what it predicts. It knows no network.

Start at `document`, the model's JSON. `terms` turns a device's rows into the values that the coefficients
multiply, for a fit and for a prediction alike. `prediction` goes from rows to quantiles, and `settings` has
the options of a fit.
"""
