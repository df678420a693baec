"""Keeps a model current for few bytes: what a device remembers of a fit, and what it lets into the next."""
