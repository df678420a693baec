"""From the cells of a header to the names and units of its columns."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache

from dsad_readings.files.splitting import COMMENT, is_aligned
from dsad_readings.syntax.names import fold, tidy
from dsad_readings.syntax.units import is_known_unit, unit_key
from dsad_readings.table.cells import is_number, is_timestamp
from dsad_readings.table.column import MAX_COLUMNS

MOST_HEADER_ROWS = 3
# The rows that may make up the names, counted from the main one. The likeliest come first.
_STACKS = ((-1, 0), (0, 1), (-2, -1, 0), (-1, 0, 1), (0, 1, 2), (-2, 0), (-1, 1), (0, 2), (1, 2))


def header_names(cells: Sequence[str], delimiter: str) -> list[str]:
    """A header may be written as a comment."""
    names = [tidy(cell) for cell in cells[: MAX_COLUMNS + 1]] or [""]
    bare = names[0].lstrip("#/").strip() if names[0].startswith(COMMENT) else names[0]
    if bare or not is_aligned(delimiter) or len(names) == 1:
        return [bare.strip('"') or names[0], *names[1:]]
    return names[1:]


def stacked_names(
    rows: Sequence[list[str]],
    main: int,
    measured: Collection[int],
    named: Callable[[Sequence[str]], int],
    are_aligned: bool,
) -> tuple[list[str], int]:
    """Names that repeat, are lacking or are not the user's are joined with those above and below them.

    `named` tells how well names match the user's. Also gives the number of rows below that were taken.
    """
    names, counts = rows[main], Counter(rows[main])
    gaps = {at for at in measured if at < len(names) and not names[at]}
    # A name before a gap is that of a group.
    is_whole = [bool(name) and counts[name] == 1 and at + 1 not in gaps for at, name in enumerate(names)]
    best, most = (names, 0), (named(names), _are_distinct(names), 0)
    for offsets in _STACKS:
        stack = [rows[main + offset] for offset in offsets if 0 <= main + offset < len(rows)]
        if len(stack) < len(offsets) or (are_aligned and any(len(row) != len(names) for row in stack)):
            continue
        stack = [(row + [""] * len(names))[: len(names)] for row in stack]
        filled = len({at for row in stack if gaps and _holds_names(row) for at in gaps if row[at]})
        for joined in _joinings(stack):
            mended = [
                own if whole else full for own, full, whole in zip(names, joined, is_whole, strict=True)
            ]
            for each in (mended, joined) if filled else (joined, mended):
                if _are_distinct(each) and (rank := (named(each), True, filled)) > most:
                    best, most = (each, offsets[-1]), rank
    return best


def _holds_names(row: Sequence[str]) -> bool:
    """Rather than a title, a detail of the export, or units."""
    cells = [cell for cell in row if cell]
    is_spread = len(cells) > 1 and any(row[len(row) // 2 :])
    return is_spread and not any(map(is_number, cells)) and 2 * sum(map(is_known_unit, cells)) <= len(cells)


def _joinings(rows: Sequence[list[str]]) -> list[list[str]]:
    """Each column's cells as they stand; with the names of its groups, to the left; the lowest alone."""
    columns = list(zip(*rows, strict=True))
    plain = [tidy(" ".join(cells)) for cells in columns]
    spread, groups = [], [""] * (len(rows) - 1)
    for *upper, own in columns:
        first = next((level for level, cell in enumerate(upper) if cell), len(upper))
        groups[first:] = upper[first:]
        spread.append(tidy(" ".join([*groups, own])))
    lowest = [next(filter(None, reversed(cells)), "") for cells in columns]
    return [spread, plain, lowest] if len(rows) == MOST_HEADER_ROWS else [plain, spread, lowest]


def _are_distinct(names: Sequence[str]) -> bool:
    filled = list(filter(None, names))
    return len(set(filled)) == len(filled)


def is_header_like(names: Sequence[str], known: Sequence[str]) -> bool:
    """Whether a line among the data is a header: it holds no reading, and half of its names are known."""
    own, earlier = set(map(fold, filter(None, names))), set(map(fold, filter(None, known)))
    shared = len(own & earlier)
    if 2 * shared < min(len(own), len(earlier)) or shared < min(2, len(earlier)):
        return False
    return not any(is_measured(name) for name in names if fold(name) not in earlier)


def stated_units(row: Sequence[str]) -> list[str]:
    """Of a row below the header. It counts only if it holds some known unit."""
    return (
        [unit.strip("()[]") if unit_key(unit) else "" for unit in row] if any(map(is_known_unit, row)) else []
    )


@lru_cache(maxsize=4096)
def is_measured(cell: str) -> bool:
    return is_number(cell) or is_timestamp(cell)
