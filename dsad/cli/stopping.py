"""SIGTERM as an exception, so that `with` blocks clean up before the command ends."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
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
