"""A device's rows. Start at `table`; `cleaning` and `column_check` prepare them for a fit."""
