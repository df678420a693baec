"""Following a data file through appends, rotations and edits.

`follower.py` turns what happens to the file into rows, and `matching.py` knows a row again in a changed file.
The rows then live in the agent's database, so nothing that happens to the file takes them away.
"""
