"""The Python API. Import its names from `dsad`.

`forecaster`, `network` and `regressor` each turn a kind of input into devices' tables, for `fitting`.
"""
