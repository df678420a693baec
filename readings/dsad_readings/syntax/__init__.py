"""What users write. It is parsed, and never executed.

`names` and `units` say when two columns are the same one. `terms` reads the items of `--terms`, and
`formula` those of `--derive`; `lists` splits both at their commas.
"""
