"""Writes to the user's terminal. Text from files and networks is shown, never obeyed."""

import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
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
