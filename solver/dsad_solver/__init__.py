"""The mathematics of DSAD: arrays in, arrays out. Nothing here sends a message.

Start with `objective`, the problem, and `admm`, one device's round. `gap` tells when the rounds may stop,
and `interior_point` finishes the fits that they cannot. `paper` is the algorithm as published. `lambda_path`,
`stepwise` and `local_fit` choose λ, the terms and a device's own model. `faults` detects broken sensors.
"""
