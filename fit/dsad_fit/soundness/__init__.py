"""Finds the devices, or stretches of their time, that a fit is better without."""
