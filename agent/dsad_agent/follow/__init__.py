"""Following a data file through appends, rotations and edits."""
