"""SIGTERM as an exception, so that `with` blocks clean up before the command ends."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def exit_on_sigterm() -> None:
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))


@contextmanager
def until_stopped() -> Iterator[None]:
    """For work with no end of its own, where Ctrl-C and SIGTERM are the ordinary way out."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        yield
