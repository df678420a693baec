"""What a device remembers of a fit, and the decision how much of that the next may use."""
