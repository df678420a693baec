"""What a device remembers of a fit, and how much of that the next may use. Start at `decision`."""
