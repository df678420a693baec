"""A device's rows. Start at `table`.

`column_builder` makes each `column` from `cells` of text, and `joins` brings scattered readings into rows.
Before a fit, `column_check` refuses what cannot be fitted, and `cleaning` drops what is no reading.
"""
