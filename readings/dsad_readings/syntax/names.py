"""Column names match despite case, spacing and unit, unless that would confuse two columns of a file."""

import re
import unicodedata
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from dsad_errors import InputError
from dsad_errors.wording import listing, quoted, suggest
from dsad_readings.syntax.units import known_units, split_unit, unit_key

# HOBO loggers put their serial number into every name, so no two devices would share a column.
SERIAL_NUMBER = re.compile(r"\s*\(LGR S/N:[^)]*\)|[\s,]*\b(?:LGR|SEN) S/N:.*")
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\ud800-\udfff]")
_SPACING = re.compile(r"[\s_,]+")
_BRACKETS = re.compile(r"[(\[](?!\d)|(?<!\d)[)\]]|[)\]]$")  # but not those that part two numbers


def tidy(text: str) -> str:
    """`text` without invisible characters, outer spaces and runs of spaces."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


@lru_cache(maxsize=8192)
def fold(name: str) -> str:
    """What all spellings of one name have in common."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", SERIAL_NUMBER.sub("", tidy(name))).casefold())


@lru_cache(maxsize=8192)
def _unbracketed(name: str) -> str:
    return _BRACKETS.sub("", fold(name))


@lru_cache(maxsize=8192)
def quantity(name: str) -> str:
    """What a name has in common with those that have another unit of the same kind."""
    rest, unit = split_unit(SERIAL_NUMBER.sub("", tidy(name)))
    stem = _unbracketed(rest)
    return f"{stem} {known_units()[unit_key(unit)].kind}" if unit and stem else _unbracketed(name)


def matches(name: str, header: Sequence[str]) -> list[str]:
    """The names in `header` that `name` may mean. The nearest spelling wins."""
    if name in header:
        return [name]
    for key_of in (fold, _unbracketed, quantity):
        key = key_of(name)
        if found := [known for known in header if key_of(known) == key]:
            return list(dict.fromkeys(found))
    return []


def means(name: str, column: str, header: Sequence[str]) -> bool:
    """Whether `name` may mean this one of the columns in `header`."""
    return name == column or (bool(matches(name, [column])) and column in matches(name, [*header, column]))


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
