"""Taking in readings from every source, and keeping them."""
