"""Hands out topology and hyperparameters. It never sees data or coefficients."""
