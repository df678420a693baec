"""The experiment of the DSAD paper, for `dsad reproduce`.

`trial` draws its data, `methods` runs and scores each method, and `results` makes the files and the figure.
"""
