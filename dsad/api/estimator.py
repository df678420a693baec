"""Pickles of releases up to 0.3 name this module. It tells whoever loads one what to do."""

raise ImportError(
    "this DSADRegressor was pickled by dsad 0.3 or earlier. dsad.load_model(path) gives its model, "
    "which predicts as before"
)
