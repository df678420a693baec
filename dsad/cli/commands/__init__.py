"""The subcommands of `dsad`. `dsad.cli.app.COMMANDS` says where each one is."""
