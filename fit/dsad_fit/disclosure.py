"""Which rows a device lets into a fit.

Two fits' sums differ by the sum of the rows that changed, so a lone new row could be read off.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsad_errors import InputError
from dsad_fit.refit.fingerprints import row_hashes
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import selected, within_ranges
from dsad_protocol.policy import Policy
from dsad_readings.table.cleaning import screened, without_repeats
from dsad_readings.table.column import Column
from dsad_readings.table.column_roles import roles
from dsad_readings.table.table import Table
from dsad_solver.arrays import Mask

WITHHELD = "withheld to hide a deletion"
_RECURRENCE = 10  # rows for each different one: such a sensor has few values, and may never give ten others


class Disclosed(NamedTuple):
    """Hashes of rows. The lowest bit of each tells a whole row."""

    admitted: bytes = b""  # to the last fit
    withheld: bytes = b""  # from it, though an earlier fit had them. So they never count as new


class Gate:
    """Each table that it lets through differs from the earlier ones in enough whole readings, or in none."""

    def __init__(self, config: ModelConfig, policy: Policy, disclosed: Disclosed) -> None:
        self._config, self._policy = config, policy
        self.disclosed = disclosed
        self.lack: str | None = None  # why it last let no row through
        self._last: Table | None = None

    def forget_table(self) -> None:
        """Rows that have been deleted must not go into another fit."""
        self._last = None

    def peek(self, table: Table, model: Model | None) -> Table:
        return self._choose(table, model)[0]

    def admit(self, table: Table, model: Model | None) -> Table:
        table, disclosed = self._choose(table, model)
        if disclosed is not None:
            self.disclosed, self._last = disclosed, table
        return table

    def is_unchanged(self, table: Table) -> bool:
        return table is self._last

    def _choose(self, table: Table, model: Model | None) -> tuple[Table, Disclosed | None]:
        if self._policy.min_rows == self._policy.min_new_rows == 1:
            return table, None
        table, fewest = self._without_rare_levels(without_repeats(table)), self._policy.min_new_rows
        needed = self._needed_columns(table, model)
        is_whole = ~np.any(
            [np.zeros(table.rows), *(each.missing for each in needed.columns.values())], axis=0
        )
        values = row_hashes(replace(needed, times=None))
        hashes = row_hashes(table) & ~np.uint32(1) | is_whole
        admitted, withheld = (np.frombuffer(each, "<u4") for each in self.disclosed)
        if _RECURRENCE * len(np.unique(values[is_whole])) <= np.count_nonzero(is_whole):
            values = np.cumsum(values != np.roll(values, 1), dtype=np.uint32)  # each run is a reading

        def readings(rows: Mask) -> int:
            """The sum of ten equal rows gives away as much as one."""
            return len(np.unique(values[rows & is_whole]))

        is_in, was_withheld = _among(hashes, admitted), _among(hashes, withheld)
        is_new = ~is_in & ~was_withheld
        has_target = ~needed.columns.get(self._config.target, Column.blank(table.rows)).missing
        if not len(admitted) or readings(is_new) >= fewest:  # enough are new to hide each other
            is_in, earlier = np.ones(table.rows, np.bool_), withheld[:0]
        elif (
            self._config.fills_gaps and (is_new := _alike(needed, values, is_new & has_target, fewest)).any()
        ):
            is_in, earlier = is_in | was_withheld | is_new, withheld[:0]
        else:  # new rows must wait, and deleted ones must not go alone
            is_back = len(withheld) > 0 and _among(withheld, hashes).all()
            lost = np.unique(admitted[~_among(admitted, hashes)])
            gone = np.count_nonzero(lost & 1)
            if self._last is not None and gone < fewest and not is_back:
                return self._last, None
            is_in, earlier = is_in | (was_withheld & is_back), np.unique(np.r_[admitted, withheld])
            if (gone or (len(lost) and self._config.fills_gaps)) and gone < fewest:
                # More go with them, so that the difference is of enough rows
                is_in[np.flatnonzero(is_in & is_whole)[gone - fewest :]] = False
        count = readings(is_in)
        self.lack = _lack(count, self._policy.min_rows, needed)
        if self.lack:
            return Table.empty(table.source), None
        is_withheld = ~is_in & _among(hashes, earlier)
        dropped = {**table.dropped, WITHHELD: int(is_withheld.sum())} if is_withheld.any() else table.dropped
        disclosed = (
            each.astype("<u4").tobytes() for each in (hashes[is_in], earlier[~_among(earlier, hashes[is_in])])
        )
        return table if is_in.all() else replace(table.take(is_in), dropped=dropped), Disclosed(*disclosed)

    def _needed_columns(self, table: Table, model: Model | None) -> Table:
        """As a fit would see them. Before there is a model, any mostly filled column may be needed."""
        config, table = self._config, screened(table, self._config)
        needed = [*config.named_columns, *(model.columns.inputs if model else ())]
        if not (model or config.features):
            described = roles(table)
            needed += [
                name
                for name, column in table.columns.items()
                if not column.levels and name not in described and 2 * column.missing.sum() < table.rows
            ]
        with suppress(InputError):  # the fit will say what is wrong
            table = selected(table, needed)
            table = within_ranges(table, model.columns, config) if model else table
        if config.fills_gaps:  # a column that never has a value gives nothing away
            kept = (
                name for name, each in table.columns.items() if name == config.target or each.kind != "empty"
            )
            return replace(table, columns={name: table.columns[name] for name in kept})
        return table

    def _without_rare_levels(self, table: Table) -> Table:
        fewest = max(self._policy.min_rows, self._policy.min_new_rows)
        columns: dict[str, Column] = {}
        for name, column in table.columns.items():
            if column.levels or name in self._config.categories:
                _, places, counts = np.unique(column.values, return_inverse=True, return_counts=True)
                columns[name] = replace(column.without(counts[places] < fewest).compact(), fault=column.fault)
        return table.with_columns(columns)


def _alike(needed: Table, values: np.ndarray, rows: Mask, fewest: int) -> Mask:
    """Those of `rows` among which each column has enough values, or none."""
    present = [~column.missing for column in needed.columns.values()]
    while rare := [each for each in present if 0 < len(np.unique(values[rows & each])) < fewest]:
        rows = rows & ~np.logical_or.reduce(rare)
    return rows


def _lack(readings: int, fewest: int, needed: Table) -> str | None:
    if readings >= fewest:
        return None
    text = f"this device has {readings:,} of the {fewest:,} different whole readings that min_rows asks for"
    gaps, name = max(
        ((int(each.missing.sum()), name) for name, each in needed.columns.items()), default=(0, "")
    )
    return f"{text} ({name!r} is missing in {gaps:,} of {needed.rows:,} rows)" if gaps else text


def _among(hashes: np.ndarray, others: np.ndarray) -> Mask:
    return np.isin(hashes >> 1, others >> 1)
