"""What to fit and who talks to whom, as a config file or a coordinator says it."""
