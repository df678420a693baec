"""Generated air-quality sensors whose true model is known."""
