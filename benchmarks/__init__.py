"""Speed and size, measured beside the peers. Run with `make bench`."""
