"""From bytes to a design matrix. It knows no network."""
