"""What `dsad init` writes: a config, credentials, and the files that start the agents."""
