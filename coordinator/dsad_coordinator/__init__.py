"""The optional coordinator. It hands out topology and hyperparameters, and never sees data or coefficients.

`app` has the routes, and `registry` knows which agents there are and where.
"""
