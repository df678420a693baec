"""Column names match despite case and spacing, unless that would confuse two columns of one file."""

import re
import unicodedata
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from dsad_data.errors import InputError
from dsad_data.wording import listing, quoted, suggest

# HOBO loggers put their serial number into every name, so no two devices would share a column.
SERIAL_NUMBER = re.compile(r"\s*\(LGR S/N:[^)]*\)|[\s,]*\b(?:LGR|SEN) S/N:.*")
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\ud800-\udfff]")
_SPACING = re.compile(r"[\s_,]+")


def tidy(text: str) -> str:
    """`text` without invisible characters, outer spaces and runs of spaces."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


@lru_cache(maxsize=8192)
def fold(name: str) -> str:
    """What all spellings of one name have in common."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", SERIAL_NUMBER.sub("", tidy(name))).casefold())


def matches(name: str, header: Sequence[str]) -> list[str]:
    """The names in `header` that `name` may mean. An exact spelling wins."""
    if name in header:
        return [name]
    key = fold(name)
    return list(dict.fromkeys(known for known in header if fold(known) == key))


def means(name: str, column: str, header: Sequence[str]) -> bool:
    """Whether `name` may mean this one of the columns in `header`."""
    return name == column or (fold(name) == fold(column) and name not in header)


def resolve(name: str, header: Sequence[str], source: str) -> str:
    """The one name in `header` that `name` means."""
    found = matches(name, header)
    if not found:
        columns = f"The columns are {listing(map(quoted, header))}."
        raise InputError(f"{source}: no column {name!r}.{suggest(name, header)} {columns}")
    if len(found) > 1:
        raise InputError(f"{source}: {name!r} could be column {found[0]!r} or {found[1]!r}; spell it exactly")
    return found[0]


def renamed(name: str, rules: Sequence[str]) -> str:
    """Each rule is `PATTERN=NAME`, where `*` matches anything. The first that matches applies."""
    for rule in rules:
        pattern, _, new = rule.rpartition("=")
        if fnmatchcase(fold(name), re.sub(r"[?\[]", r"[\g<0>]", fold(pattern))):
            return tidy(new)
    return name
