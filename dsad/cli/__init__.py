"""The `dsad` command. Each subcommand is the function `command` in the module of its name."""

from dsad.cli.app import main

__all__ = ["main"]
