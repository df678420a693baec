"""From a file, a message or a data frame to a `Table`, which is all that the rest of dsad sees.

Start at `pipeline`: it settles names, units, the kind of each column and the time. Its adapters are `files`,
`messages` and `frames`. `joins` then brings readings that came in parts into rows. `table` holds the result
and what is done to it before a fit, `times` knows stamps and zones, and `syntax` parses what users write.
"""
