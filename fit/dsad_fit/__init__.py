"""The fit that every member of a view runs, written as for one machine that awaits sums and rounds.

Start at `program`, which puts the stages in order: `opening` agrees on the columns, or decides that the last
fit still serves (`refit`); `own_rows` leaves out what is broken (`soundness`); `learning` describes the
columns, chooses the `terms` and finds the coefficients (`solving`); `publishing` writes the model, and
`details` adds what stays on the device. `member` is a device between fits, and `disclosure` limits which
rows it lets into one.
"""
