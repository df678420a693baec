"""The experiment of the DSAD paper: its data, the methods it compares, and its figure."""
