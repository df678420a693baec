"""A fitted model and what it predicts. It knows no network."""
