"""The one way from rows to quantiles."""
