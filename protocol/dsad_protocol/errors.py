"""The errors that dsad raises, by who is at fault."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The user's file, option or request is at fault. The message is complete and names the cause."""


class NoRowsError(InputError):
    """No device has a row yet. A live network waits for some."""


class PeerError(Exception):
    """A neighbour broke the protocol. The message is the reason to close its link with."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known name, with a leading space; empty if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
