"""Names and lists as they stand in messages."""

import difflib
import re
from collections.abc import Iterable

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")


def words_of(name: str) -> list[str]:
    """In lower case, whether the name parts them by spaces, marks or capitals."""
    return [word.casefold() for word in _WORD.findall(name)]


def quoted(text: str) -> str:
    """The user's text, short and harmless enough for a message."""
    return repr(text if len(text) <= 40 else f"{text[:40]}…")


def listing(items: Iterable[str], most: int = 20) -> str:
    """The first few items, and how many more there are."""
    known = list(items)
    return ", ".join(known[:most]) + (f" and {len(known) - most:,} more" if len(known) > most else "")


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known name, with a leading space; empty if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
