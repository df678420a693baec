"""When each reading was taken.

`detection` finds the columns that hold a time, `stamps` reads their text, and `assembly` turns them into
`times`, in one of the `zones`. `wrong_clocks` and `cadence` then say which to trust and how they are spaced.
"""
