"""Finds the subcommand, runs it, and turns its outcome into an exit code."""

import io
import os
import pkgutil
import sys
import traceback
from collections.abc import Sequence
from typing import Any

import typer
from typer.core import TyperCommand, TyperOption

import dsad
from dsad.cli.terminal import show, tell
from dsad_errors import InputError
from dsad_errors.wording import suggest
from dsad_protocol.errors import RunError

# Where each command is, and its line in `dsad --help`. Only the one that runs is imported.
COMMANDS = {
    "demo": ("demo:demo", "Run real agents on generated data."),
    "fit": ("fit:fit", "Fit one model to the files of several devices."),
    "predict": ("predict:predict", "Print a model's quantiles for each row of a file."),
    "episodes": ("episodes:episodes", "Print the spells in which a file parts from what was usual."),
    "status": ("status:status", "Show a running network."),
    "agent": ("services:agent", "Run one device's agent."),
    "coordinator": ("services:coordinator", "Hand out a network's config to its agents."),
    "init": ("init:init", "Write a network's config, credentials and deployment files."),
    "check": ("fit:check", "Try a config against data files."),
    "models": ("operate:models", "List the models that an agent keeps."),
    "pin": ("operate:pin", "Have agents serve an earlier model."),
    "unpin": ("operate:unpin", "Have agents serve their latest model again."),
    "delete": ("operate:delete", "Delete a span of a device's readings."),
    "sleep": ("operate:sleep", "Tell the network that a device is going to sleep."),
    "reproduce": ("reproduce:command", "Run the paper's experiment."),
}
OVERVIEW = """Usage: dsad [--version] COMMAND [ARGS]...

  Sparse quantile regression across a sensor network, with no server. Start with `dsad demo`.

Commands:"""
EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_NOT_CONVERGED = 3


def main(arguments: Sequence[str] | None = None) -> None:
    """Run `dsad` with `arguments` (by default the process's own), and exit."""
    # NumPy reads these when it loads. Threads only slow our small matrices, and change the bits of sums.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _run(*(sys.argv[1:] if arguments is None else arguments))
        sys.exit(0)
    except (InputError, RunError, MemoryError) as error:
        if isinstance(error.__cause__ or error, MemoryError):
            tell("Error: there is not enough memory. Use fewer rows or features, or allow more memory")
            sys.exit(EXIT_FAILED)
        if isinstance(error, RunError):  # what a bug report needs
            cause = traceback.format_exception(error.__cause__) if error.__cause__ else []
            for line in "".join([*cause, *getattr(error, "__notes__", ())]).splitlines():
                tell(line)
        tell(f"Error: {error}")
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)
    except KeyboardInterrupt:
        sys.exit(130)


def _run(name: str = "--help", *arguments: str) -> None:
    if name == "--version":
        return show(f"dsad {dsad.__version__}")
    if name in ("-h", "--help"):
        return show("\n".join([OVERVIEW, *(f"  {each:13}{text}" for each, (_, text) in COMMANDS.items())]))
    if name not in COMMANDS:
        raise InputError(f"there is no command {name!r}: see dsad --help.{suggest(name, COMMANDS)}")
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command(
        cls=_Command,
        epilog="Every option can come from a variable instead: --some-name from DSAD_SOME_NAME.",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )(pkgutil.resolve_name(f"dsad.cli.commands.{COMMANDS[name][0]}"))
    app(list(arguments), prog_name=f"dsad {name}")


def variable_of(option: str) -> str:
    """`DSAD_MAX_ROUNDS` for `--max-rounds` or `max_rounds`."""
    return "DSAD_" + option.strip("-_").replace("-", "_").upper()


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Give each option its variable, and refuse a second value where Typer would keep the last."""
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for option in (each for each in self.params if isinstance(each, TyperOption)):
            if option.allow_from_autoenv:
                option.envvar, option.show_envvar = variable_of(option.opts[0]), False
            if given.count(option) > 1 and not (option.multiple or option.is_flag):
                raise InputError(
                    f"{option.opts[0]} takes one value, but is given {given.count(option)} times"
                )
        return super().parse_args(ctx, args)
