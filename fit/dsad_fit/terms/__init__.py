"""How a network agrees on curves, products, lags and cycles, by sums alone."""
