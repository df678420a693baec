"""A device's rows: cells, columns, and the one check of a row."""
