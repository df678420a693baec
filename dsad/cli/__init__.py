"""The `dsad` command.

Start at `app`, which finds a subcommand in `commands` and runs it. `options` makes flags and variables from
the settings' fields. The other modules read the files that a command names, or write to the terminal.
"""

from dsad.cli.app import main

__all__ = ["main"]
