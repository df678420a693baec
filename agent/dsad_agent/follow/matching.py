"""Gives each row of a file a key, and finds the rows of an earlier version of the file in a later one."""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import fold, matches
from dsad_readings.table.table import Table
from dsad_readings.table.thinning import thinned
from dsad_readings.times.durations import WEEK
from dsad_readings.times.wrong_clocks import may_be_unset

Keys = NDArray[np.int64]
Places = NDArray[np.intp]

TIMED = 1 << 62  # the bit of a key which says that the row has a believable time
_MIXER = np.uint64(0x9E3779B97F4A7C15)
HALF = 32  # bits
_LONGEST_RUN, _ODDS = 64, 1_000  # that two logs share a run of rows by chance: 1 in so many


@dataclass(frozen=True)
class FileRows:
    table: Table
    keys: Keys
    lines: NDArray[np.int64]
    form: int  # a hash of how the rows were read. In another form, the same row has another key
    is_new_file: bool = False
    is_history: bool = False  # it was there before the agent, so it raises no alert and replaces nothing

    @classmethod
    def of(cls, table: Table, config: DataConfig, **flags: bool) -> Self:
        if table.lines is not None and (np.diff(table.lines.astype(np.int64)) <= 0).any():
            table = replace(table, lines=None)
        lines = np.arange(1, table.rows + 1) if table.lines is None else table.lines.astype(np.int64)
        table = thinned(table, config)
        columns = sorted(f"{fold(name)} {column.unit}" for name, column in table.columns.items())
        form = _crc(repr([columns, config.rename, config.na_values, config.decimal]))
        return cls(table, _keys(table, config), lines, form, **flags)

    def keys_by_line(self, count: int) -> Keys:
        """0 for a line that is no row."""
        keys = np.zeros(self.lines.max(initial=count) + 1, np.int64)
        keys[self.lines] = self.keys
        return keys[1:]

    def after_line(self, line: int, shift: int) -> Self:
        own = self.lines > line
        return replace(self, table=self.table.take(own), keys=self.keys[own], lines=self.lines[own] + shift)


def _keys(table: Table, config: DataConfig) -> Keys:
    """The upper half of a key is the row's second, or else a hash of its target. The lower is of its values.

    A missing value adds nothing, so a column that only later rows fill leaves the earlier keys as they were.
    """
    times, hashes = table.times, {}
    for name, column in table.columns.items():
        if not (times and name in times.columns):
            codes = np.array([*map(_crc, column.levels), np.nan])
            values = codes[column.values.astype(np.intp)] if column.levels else column.values
            hashes[name] = _hashed(values, _crc(f"{fold(name)} {column.unit}"))
    content = sum(hashes.values(), np.zeros(table.rows, np.uint64))
    target = matches(config.target, list(hashes))
    mark = _hashed(table.columns[target[0]].values, 0) if target else content
    is_timed = np.zeros(table.rows, np.bool_)
    if times:
        # A clock that nobody has set shows the same times after every boot.
        is_timed = times.is_own & ~may_be_unset(times.wall, WEEK)
        seconds, fractions = np.divmod(np.where(is_timed, times.wall, 0), 1)
        own = seconds.astype(np.int64).view(np.uint64) << np.uint64(HALF + 2)
        mark = np.where(is_timed, own, _hashed(times.wall, 0) + mark)
        content = content + _hashed(times.offset, 1) + _hashed(np.where(is_timed, fractions, times.wall), 2)
    upper, lower = (mark >> np.uint64(HALF + 2)).astype(np.int64), content.astype(np.uint32).astype(np.int64)
    return np.asarray(TIMED * is_timed | upper << HALF | lower | 1)


def _crc(text: str) -> int:
    return zlib.crc32(text.encode(errors="replace"))


def _hashed(values: NDArray[np.number], seed: int) -> NDArray[np.uint64]:
    """Zero for NaN."""
    mixed = (np.array(values, np.float64).view(np.uint64) ^ np.uint64(seed + 1)) * _MIXER
    for _ in range(2):
        mixed = (mixed ^ (mixed >> np.uint64(HALF))) * _MIXER
    return np.asarray((mixed ^ (mixed >> np.uint64(HALF))) * ~np.isnan(values))


def paired(old: Keys, new: Keys) -> Places:
    """For each new key the place of an equal old one, or -1. No place is given twice."""
    if np.array_equal(old, new):
        return np.arange(len(new))
    order, ranked = np.argsort(old, kind="stable"), np.argsort(new, kind="stable")
    ordered, wanted = old[order], new[ranked]
    at = np.searchsorted(ordered, wanted) + np.arange(len(new)) - np.searchsorted(wanted, wanted)
    twins = np.empty(len(new), np.intp)
    twins[ranked] = np.append(order, -1)[np.where(at < np.searchsorted(ordered, wanted, "right"), at, -1)]
    return twins


def aligned(old: Keys, new: Keys) -> Places:
    """For each row of a new file, the row of the last one that it is or is an edit of; or -1.

    Rows without a time may be equal by chance, so they are known only by the rows around them.
    """
    if np.array_equal(old[: len(new)], new) and (len(new) == len(old) or 2 * len(np.unique(old)) > len(old)):
        return np.arange(len(new))
    if (new >= TIMED).any():
        return _extended(old, new, np.where(new >= TIMED, paired(old, new), -1))
    for ours, theirs in ((old, new), (old >> HALF, new >> HALF)):  # whole rows, or else their targets
        if ((twins := _shared_runs(ours, theirs)) >= 0).any():
            twins = _extended(ours, theirs, twins)
            overlaps_at_end = twins[0] >= 0 and twins.max() == len(old) - 1
            if overlaps_at_end or 2 * np.count_nonzero(twins >= 0) >= min(len(old), len(new)):
                return twins
    return np.full(len(new), -1)


def _shared_runs(old: Keys, new: Keys) -> Places:
    """Pairs the first rows of runs that each file has once, and that are too long to be shared by chance."""
    twins, counts = np.full(len(new), -1), np.unique(old, return_counts=True)[1]
    chance = max(int(counts @ (counts - 1)), 1) / max(len(old) * (len(old) - 1), 1)  # of two equal rows
    length = math.ceil(math.log(_ODDS * len(old) * len(new) + 2) / -math.log(min(chance, 0.99)))
    if length > min(len(old), len(new), _LONGEST_RUN):
        return twins
    found = []
    for keys in (old, new):
        runs = np.zeros(len(keys) - length + 1, np.uint64)
        for start in range(length):
            runs = (runs + keys[start : start + len(runs)].astype(np.uint64)) * _MIXER
        distinct, first, counts = np.unique(runs, return_index=True, return_counts=True)
        found.append((distinct[counts == 1], first[counts == 1]))
    _, ours, theirs = np.intersect1d(found[0][0], found[1][0], assume_unique=True, return_indices=True)
    twins[found[1][1][theirs]] = found[0][1][ours]
    return twins


def _extended(old: Keys, new: Keys, twins: Places) -> Places:
    """Also pairs rows that stand in step with paired ones: equal rows, and edits that fill a gap exactly."""
    known, rows = np.flatnonzero(twins >= 0), np.arange(len(new))
    shifts, gaps = np.r_[0, twins[known] - known, len(old) - len(new)], np.searchsorted(known, rows)
    # Rows before the first paired one, or behind the last, can be in step with that one only.
    for shift in shifts[np.array([gaps, gaps + 1]).clip(min(len(known), 1), len(known))] if len(old) else ():
        places = (rows + shift).clip(0, len(old) - 1)
        changes = old[places] ^ new
        # A row with another time and other values is another reading, as in a log that wraps around.
        may_be_edit = (new < TIMED) | (changes >> HALF == 0) | (changes.astype(np.uint32) == 0)
        is_twin = (changes == 0) | (may_be_edit & (shifts[gaps] == shifts[gaps + 1]))
        is_free = (twins < 0) & (places == rows + shift) & ~np.isin(places, twins)
        twins = np.where(is_free & is_twin, places, twins)
    return twins
