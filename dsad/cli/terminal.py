"""The user's terminal: output, progress and stopping. Text from files and networks is shown, never obeyed."""

import signal
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from dsad_errors import InputError

# Controls, direction overrides and line separators could move the cursor or disguise a name.
_UNPRINTABLE = frozenset({"Cc", "Cs", "Zl", "Zp"})
_DIRECTION_CONTROLS = frozenset({"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"})


def printable(text: str) -> str:
    """`text` on one line, with each control character as its escape, such as `\\x1b`."""
    if text.isprintable():
        return text
    return "".join(ascii(letter)[1:-1] if _is_control(letter) else letter for letter in text)


def _is_control(letter: str) -> bool:
    return (
        unicodedata.category(letter) in _UNPRINTABLE
        or unicodedata.bidirectional(letter) in _DIRECTION_CONTROLS
    )


def tell(message: str) -> None:
    """One line of progress, warning or error, on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def show(result: str) -> None:
    """A result, on standard output."""
    with standard_output() as stream:
        print(result, file=stream)


@contextmanager
def standard_output() -> Iterator[TextIO]:
    """Turns a full disk into one message. A closed pipe passes through, and ends the command quietly."""
    if sys.stdout is None:
        raise InputError("cannot write to standard output: it is closed")
    try:
        yield sys.stdout
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        sys.stdout = None  # or Python would try to flush it again on its way out
        raise InputError(f"cannot write to standard output: {error.strerror}") from None


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float | None], None]]:
    """Gives `update(text, share done or None if unknown)`. The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda text, share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (BarColumn(bar_width=24), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        bar.add_task("", total=None)
        task = bar.tasks[0]

        def update(text: str, share: float | None) -> None:
            task.description = printable(text)
            task.total, task.completed = (None, 0) if share is None else (1, min(share, 0.999))

        yield update


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """SIGTERM as an exception, so that `with` blocks clean up before the command ends."""
    before = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def until_stopped() -> Iterator[None]:
    """For work with no end of its own, where Ctrl-C and SIGTERM are the ordinary way out."""
    with suppress(KeyboardInterrupt, SystemExit), exit_on_sigterm():
        yield
