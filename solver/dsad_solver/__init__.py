"""The mathematics of DSAD: arrays in, arrays out."""
