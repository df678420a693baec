"""What a device makes of its neighbours' readings of the target."""
