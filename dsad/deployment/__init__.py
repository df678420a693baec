"""What `dsad init` writes: a config, credentials, and the files that start the agents.

A `plan.Plan` says what to deploy. Start at `writer`, which has `credentials` and one of `compose`,
`kubernetes` and `systemd` fill the folder.
"""
