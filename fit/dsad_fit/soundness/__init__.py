"""Finds the rows that a fit is better without, and tells a device that differs from one that is broken.

Each device makes a `survey` of its own columns, and the network votes on a `reference`. A device's `faults`
follow from the two, and `quarantine` sets their rows aside. `scales` serves a device of another size.
"""
