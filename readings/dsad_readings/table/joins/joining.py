"""Brings readings that stand on separate lines, or in separate files, into one row by their time."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES, MAX_VALUES
from dsad_errors.wording import listing
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches, quantity, renamed
from dsad_readings.syntax.units import conversion
from dsad_readings.table.cells import STAND_INS
from dsad_readings.table.cleaning import several_devices
from dsad_readings.table.column import MAX_COLUMNS, Column
from dsad_readings.table.column_roles import roles
from dsad_readings.table.joins import series
from dsad_readings.table.joins.pairing import Mask, Series, pairs
from dsad_readings.table.joins.partial_lines import Merged, merged_lines
from dsad_readings.table.table import Table
from dsad_readings.times.cadence import says_changed
from dsad_readings.times.times import Times
from dsad_readings.times.zones import delayed, on_one_clock

_MOST_LAPSES = 0.2  # of the rows
_MOST_QUANTITIES = 2 * MAX_FEATURES  # some will be left out as too often missing


def is_long(table: Table, config: DataConfig) -> bool:
    """Whether it can serve only in long format, because its header has none of the model's columns."""
    return bool(table.rows) and not any(matches(name, table.header) for name in config.named_columns)


def widened(table: Table, names: Sequence[str], config: DataConfig) -> Table:
    """With one row for each reading of the first of `names` that it has. A wide table stays as it is."""
    if not table.rows or any(matches(name, table.header) for name in names):
        table = table.spelled_as(names)
        return merged.table if (merged := merged_lines(table, names, config)) else table
    for name in names:
        for key, column in table.columns.items():
            quantities = [renamed(level, config.rename) for level in column.levels]
            if len(found := matches(name, quantities)) == 1:
                return _pivoted(table, key, quantities, found[0], names, config).spelled_as(names)
    return table


def _pivoted(
    table: Table, key: str, quantities: Sequence[str], lead: str, names: Sequence[str], config: DataConfig
) -> Table:
    """From long format, where the levels of column `key` name the `quantities`."""
    _require_time(table, f"its column {key!r} names what each line measured")
    if len(quantities) > MAX_COLUMNS:
        raise InputError(f"{table.source}: column {key!r} names more than {MAX_COLUMNS:,} quantities")
    value, distinct = _value_column(table, key), list(dict.fromkeys(quantities))
    codes = Column(table.columns[key].values, tuple(quantities)).codes(distinct)
    groups = series.split_by([codes])
    lines = {distinct[codes[rows[0]]]: rows for rows in groups if codes[rows[0]] >= 0}
    if lead not in lines:
        return replace(table.take([]), columns={}, unread=())
    if clash := several_devices(table.take(lines[lead]), value):
        raise InputError(f"{table.source}: {lead!r} {clash}")
    wanted = set(lines)
    # A prediction names the model's inputs, whether or not its config lists features.
    if config.features is not None or not set(names) <= set(config.named_columns):
        wanted = {
            lead,
            *(own for name in (*names, *config.named_columns) for own in matches(name, list(lines))),
        }
    elif len(lines) > _MOST_QUANTITIES or len(lines) * len(lines[lead]) > MAX_VALUES:
        too_many = f"{len(lines):,} quantities are too many to join"
        raise InputError(f"{table.source}: {too_many}; name some in --features")
    bare, labels, parts = replace(table, columns={}, unread=()), series.labels(table), {}
    for name, rows in ((name, rows) for name, rows in lines.items() if name in wanted):
        column = _in_one_unit(table, value, rows, f"{table.source}: {name!r}")
        shared = series.shared_labels(table, labels, lines[lead], rows)
        label = series.mixed_label(table, labels, rows) or series.mixed_label(table, shared, lines[lead])
        if label and name != lead:
            column = replace(column, fault=series.mixture_fault(table.source, name, label))
        parts[name] = replace(bare.take(rows), columns={name: column})
    stand_ins = tuple(remark for remark in table.columns[value].remarks if remark.verdict in STAND_INS)
    notes = replace(table, columns={value: replace(table.columns[value], remarks=stand_ins)}).warnings
    unread = tuple(name for name in lines if name not in wanted)
    first = replace(parts.pop(lead), dropped=table.dropped, notes=notes, unread=unread)
    return joined(first, list(parts.values()), config)


def _value_column(table: Table, key: str) -> str:
    described = roles(table)
    numeric = [
        name for name, column in table.columns.items() if column.kind == "number" and name not in described
    ]
    if named := [name for name in numeric if series.is_value_name(name)]:
        return named[0]
    labels = table.columns[key].values
    varying = [
        name
        for name in numeric
        if len(np.unique(np.nan_to_num(np.c_[labels, table.columns[name].values]), axis=0))
        > len(np.unique(labels))
    ]
    if len(varying) != 1:
        raise InputError(
            f"{table.source}: column {key!r} names what each line measured, but which column holds the "
            f"reading? Name it with --rename 'COLUMN=value'. It may be "
            f"{listing(map(repr, varying or numeric)) or 'none'}"
        )
    return varying[0]


def _in_one_unit(table: Table, value: str, rows: series.Rows, label: str) -> Column:
    """One quantity's values, in the commonest of the units that its lines state."""
    whole = table.columns[value]
    # Other quantities' states are often words, so only a doubt about the decimal mark concerns this one.
    fault = whole.fault if "decimal" in (whole.fault or "") else None
    values, usual = np.array(whole.values[rows], np.float64), whole.unit
    units = next((each.take(rows) for name, each in table.columns.items() if series.is_unit_name(name)), None)
    if units and (units := units.compact()).levels:
        usual = units.levels[int(np.bincount(units.values[~units.missing].astype(np.intp)).argmax())]
        for code, unit in enumerate(units.levels):
            if (change := conversion(unit, usual)) is None:
                return Column(
                    values, fault=f"{label} is in {usual!r} in some lines and in {unit!r} in others"
                )
            values[units.values == code] = values[units.values == code] * change[0] + change[1]
    return Column(values, fault=fault, unit=usual)


def joined(lead: Table, others: Sequence[Table], config: DataConfig) -> Table:
    """The rows of `lead`, with the other tables' columns.

    A row has the time of its last part, so it holds no value from after its time.
    """
    why = "it must be joined with other readings"
    own = _require_time(lead, why)
    columns: dict[str, Column] = {}
    notes, delay = list(lead.notes), np.zeros(lead.rows)
    for other in others:
        wanted, offered = on_one_clock([own, times := _require_time(other, why)], config.zone)
        names = [
            name
            for name in other.columns
            if name not in times.columns and not matches(name, [*lead.columns, *columns])
        ]
        theirs = Series.of(offered, lead.rows + np.arange(other.rows))
        holds = says_changed(times)
        values = (
            holds if holds or len(names) != 1 else other.columns[names[0]].values[theirs.lines - lead.rows]
        )
        found = pairs(Series.of(wanted, np.arange(lead.rows)), theirs, values, config.join_seconds)
        rows = np.full(lead.rows, -1)
        rows[found.rows] = found.sources - lead.rows
        columns |= {name: other.columns[name].take(rows).without(rows < 0) for name in names}
        if names:
            delay[found.rows] = np.fmax(delay[found.rows], found.waits)
        is_needed = len(names) == 1 and (not config.features or matches(names[0], config.named_columns))
        lapses = lead.rows - len(found.rows) if is_needed and not config.join_within else 0
        if lapses > _MOST_LAPSES * lead.rows and np.diff(other.columns[names[0]].values).all():
            notes.append(
                f"{other.source}: {names[0]!r} has no recent reading for {lapses:,} rows. If it is logged "
                "only when it changes, say how long it holds, as in --join-within 7d"
            )
        if names and not config.zone and np.isnan(own.offset).all() != np.isnan(times.offset).all():
            notes.append(
                f"{lead.source} is joined with {other.source}, and only one of them names its zone. "
                "The other counts as UTC; if it is not, give --zone"
            )
        notes += other.notes
    read = {*lead.columns, *columns}
    unread = (name for table in (lead, *others) for name in table.unread if name not in read)
    return replace(
        lead.with_columns(columns),
        times=delayed(own, delay, config.zone),
        notes=tuple(dict.fromkeys(notes)),
        unread=tuple(dict.fromkeys(unread)),
    )


def _require_time(table: Table, why: str) -> Times:
    if table.time_fault or table.times is None:
        raise InputError(
            table.time_fault or f"{table.source}: {why}, but its lines have no time. Name it with --time"
        )
    return table.times


def one_device(source: str, parts: Sequence[Table], config: DataConfig) -> Table:
    """Files with the target follow each other. Those without it add their columns, by time."""
    leads = [part for part in parts if matches(config.target, part.header)] or list(parts)
    groups: dict[frozenset[str], list[Table]] = {}
    for part in parts:
        if part not in leads and part.rows:
            groups.setdefault(frozenset(map(quantity, part.columns)), []).append(part)
    lead, *others = (
        each[0] if len(each) == 1 else Table.concat(source, each) for each in (leads, *groups.values())
    )
    return joined(lead, others, config) if others else lead


def new_rows(
    new: Table, earlier: Callable[[], list[Table]], names: Sequence[str], config: DataConfig
) -> tuple[Table, series.Rows]:
    """The rows that `new` lines make with their `earlier` parts, and the new line that each stands for.

    `names` are the columns that a prediction needs, the target first.
    """
    if is_long(new, config):
        with suppress(InputError):  # the next fit says what is wrong
            new = widened(new, config.named_columns, config)
    elif not _is_whole(new, names).all():
        pieces = earlier()
        lines = Table.concat(new.source, [*pieces, new]) if pieces else new
        if merged := merged_lines(lines, names, config):
            first = lines.rows - new.rows
            before = merged_lines(lines.take(slice(first)), names, config) if first else None
            is_new = np.isin(merged.lines, _waiting(before, names)) | (merged.lines >= first)
            is_due = is_new & ~np.isin(merged.lines, _waiting(merged, names))
            return merged.table.take(is_due), (merged.lines[is_due] - first).clip(min=0)
    return new, np.arange(new.rows)


def _is_whole(table: Table, names: Sequence[str]) -> Mask:
    is_whole, columns = np.ones(table.rows, np.bool_), table.spelled_as(names).columns
    for name in names:
        is_whole &= ~columns[name].missing if name in columns else False
    return is_whole


def _waiting(merged: Merged | None, names: Sequence[str]) -> series.Rows:
    """The line of the last target, if it lacks something and the one before it got parts afterwards."""
    if merged is None or len(rows := np.flatnonzero(merged.has_lead)[-2:]) < 2:
        return np.empty(0, np.intp)
    waits = merged.has_later_part[rows[0]] and not _is_whole(merged.table.take(rows[1:]), names)[0]
    return merged.lines[rows[1:] if waits else rows[:0]]
