"""Finds the devices, or stretches of their time, that a fit is better without.

The network agrees on a `reference`, and each device holds its own rows against it (`quarantine`). `scales`
tells a device that differs in size from one that is broken.
"""
