"""One module for each subcommand of `dsad`."""
