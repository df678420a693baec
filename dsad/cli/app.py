"""Finds the subcommand, runs it, and turns its outcome into an exit code."""

import importlib
import io
import os
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated

import typer
from typer.core import TyperOption

from dsad.cli.terminal import tell
from dsad_errors import InputError
from dsad_protocol.errors import RunError

COMMANDS = (
    "demo",
    "fit",
    "predict",
    "status",
    "agent",
    "coordinator",
    "init",
    "check",
    "models",
    "pin",
    "unpin",
    "delete",
    "sleep",
    "reproduce",
)
ABOUT_VARIABLES = "Every option can come from a variable instead: --some-name from DSAD_SOME_NAME."
EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_NOT_CONVERGED = 3
BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run `dsad` with `arguments` (by default the process's own), and exit."""
    # NumPy reads these when it loads. Threads only slow our small matrices, and change the bits of sums.
    for name in BLAS_THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except (InputError, RunError, MemoryError) as error:
        if isinstance(error.__cause__ or error, MemoryError):
            tell("Error: there is not enough memory. Use fewer rows or features, or allow more memory")
            sys.exit(EXIT_FAILED)
        if isinstance(error, RunError):
            _tell_cause(error)
        tell(f"Error: {error}")
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)
    except KeyboardInterrupt:
        sys.exit(130)


def _tell_cause(error: RunError) -> None:
    """What a bug report needs."""
    cause = traceback.format_exception(error.__cause__) if error.__cause__ else []
    for line in "".join([*cause, *getattr(error, "__notes__", ())]).splitlines():
        tell(line)


def _dispatch(arguments: list[str]) -> None:
    """Import only the subcommand that was asked for: an agent has no memory to spare for the others."""
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    if arguments and arguments[0] in COMMANDS:
        _register(app, arguments[0])
        command = typer.main.get_command(app)
        command.epilog = ABOUT_VARIABLES
        for option in command.params:
            if isinstance(option, TyperOption):
                option.show_envvar = False
        command(arguments[1:], prog_name=f"dsad {arguments[0]}", auto_envvar_prefix="DSAD")
    else:
        app.callback()(_overview)
        for name in COMMANDS:
            _register(app, name)
        app(arguments or ["--help"], prog_name="dsad")


def _register(app: typer.Typer, name: str) -> None:
    command = importlib.import_module(f"dsad.cli.commands.{name}").command
    app.command(name, context_settings=app.info.context_settings)(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"dsad {version('dsad')}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Sparse quantile regression across a sensor network, with no server. Start with `dsad demo`."""
