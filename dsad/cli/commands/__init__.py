"""The subcommands of `dsad`. `dsad.cli.app.COMMANDS` says where each one is.

A command reads its options, calls the rooms below, and prints. It is imported only when it runs.
"""
