"""Lines or messages that each hold part of a reading under the same names, brought into one row."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from dsad_errors.wording import listing
from dsad_readings.settings import DataConfig
from dsad_readings.table.column_roles import roles
from dsad_readings.table.joins import series
from dsad_readings.table.joins.pairing import BURST, Mask, Overlap, Series, pairs
from dsad_readings.table.joins.series import Rows
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times
from dsad_readings.times.zones import delayed, on_one_clock

_FIRST_LINES = 200  # that tell which columns measure nothing


class Merged(NamedTuple):
    table: Table
    lines: Rows  # where each row stood
    has_lead: Mask
    has_later_part: Mask


def merged_lines(table: Table, names: Sequence[str], config: DataConfig) -> Merged | None:
    """Lines with the first of `names` take what they lack from lines of another kind. None if none does."""
    table = table.spelled_as(names)
    named = [name for name in names if name in table.columns]
    if not named or table.time_fault or table.columns[named[0]].kind == "empty":
        return None
    has_lead = ~table.columns[named[0]].missing
    measured = {
        name: ~column.missing
        for name, column in table.columns.items()
        if name in named or not (column.levels or has_lead.all())
    }
    if not (gappy := [name for name, has in measured.items() if has.any() and not has[has_lead].all()]):
        return None
    described = roles(table.take(slice(_FIRST_LINES)))
    measured = {name: has for name, has in measured.items() if name in named or name not in described}
    kinds = np.packbits(np.array(list(measured.values())), axis=0).T  # one row of bits for each line
    # Lines without a time are taken like messages that arrive all at once.
    times = table.times or Times.of_arrival(table.rows, np.linspace(0, BURST, table.rows))
    labels = [name for name in series.labels(table) if np.diff(table.columns[name].values).any()]

    def are_parts(others: Rows, leads: Rows) -> Mask:
        """They lack the lead, and share fewer columns with those lines than they differ in."""
        theirs, ours = kinds[others], kinds[leads]
        differing, shared = (np.bitwise_count(each).sum(axis=1) for each in (theirs ^ ours, theirs & ours))
        return np.asarray((differing > shared) & ~has_lead[others])

    @cache
    def series_by(*shared: str) -> list[Series]:
        groups = (
            series.split_by([table.columns[name].values for name in shared])
            if shared
            else [np.arange(table.rows)]
        )
        groups = [rows for rows in groups if has_lead[rows].any()]
        return [Series.of(on_one_clock([times.take(rows)], config.zone)[0], rows) for rows in groups]

    columns, waits = {}, np.full(table.rows, np.nan)
    is_filled, is_spent = np.zeros((2, table.rows), np.bool_)
    for name in gappy:
        if name not in measured or (not table.times and measured[name][has_lead].any()):
            continue
        column, has, others = table.columns[name], measured[name], [each for each in labels if each != name]
        values, fault = column.values.copy(), column.fault
        shared = series.shared_labels(table, others, np.flatnonzero(has_lead), np.flatnonzero(has))
        for lines in series_by(*shared):
            leads, offered = lines.take(has_lead[lines.lines]), lines.take(has[lines.lines])
            overlap = Overlap(has[leads.lines], ~times.is_own[leads.lines], name in named, are_parts)
            found = pairs(leads, offered, values[offered.lines], config.join_seconds, overlap)
            if len(found.rows):
                values[found.rows] = values[found.sources]
                waits[found.rows] = np.fmax(waits[found.rows], found.waits)
                is_filled[found.rows] = is_spent[found.sources] = True
                if label := series.mixed_label(table, others, offered.lines):
                    fault = fault or series.mixture_fault(table.source, name, label)
                columns[name] = replace(column, values=values, fault=fault)
    if not columns:
        return None

    # The lines of a faster series that no row needed are no rows either.
    [lines] = series_by()
    leads, rest = lines.take(has_lead[lines.lines]), lines.take(~has_lead[lines.lines])
    nearest = leads.lines[leads.count_before(rest).clip(max=len(leads.lines) - 1)]
    is_spent[rest.lines] |= is_filled[nearest] & are_parts(rest.lines, nearest)
    kept = np.flatnonzero(has_lead | ~is_spent)
    table = replace(
        table.with_columns(columns), times=table.times and delayed(times, np.nan_to_num(waits), config.zone)
    )
    if not table.times:
        note = (
            f"{table.source}: the lines have no time, so they are joined by their order. Each with "
            f"{named[0]!r} takes {listing(map(repr, columns), 5)} from those before it"
        )
        table = replace(table, notes=(*table.notes, note))
    return Merged(replace(table.take(kept), dropped=table.dropped), kept, has_lead[kept], waits[kept] >= 0)
