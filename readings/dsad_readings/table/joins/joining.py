"""Brings readings that stand on separate lines, or in separate files, into one row by their time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES, MAX_VALUES
from dsad_errors.wording import listing, words_of
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches, quantity, renamed
from dsad_readings.table.column import MAX_COLUMNS, Column
from dsad_readings.table.column_roles import roles
from dsad_readings.table.joins.partial_lines import merged_lines
from dsad_readings.table.joins.series import Rows, mixture_fault, unpaired_label
from dsad_readings.table.records import is_unit_name, is_value_name
from dsad_readings.table.remarks import STAND_INS, warnings_from
from dsad_readings.table.table import Table
from dsad_readings.table.time_check import several_devices
from dsad_readings.times.pairing import Neighbours, is_state
from dsad_readings.times.stamps import Floats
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
        return merged.table if (merged := merged_lines(table, names, config)) else table
    for name in names:
        for key, column in table.columns.items():
            if column.levels and (lead := _level_named(name, column.levels, config)):
                return _pivoted(table, key, lead, names, config)
    return table


def _level_named(name: str, levels: Sequence[str], config: DataConfig) -> str | None:
    found = matches(name, [renamed(level, config.rename) for level in levels])
    return found[0] if len(found) == 1 else None


def _pivoted(table: Table, key: str, lead: str, named: Sequence[str], config: DataConfig) -> Table:
    """From long format, where the column `key` names what each line measured."""
    _require_time(table, f"its column {key!r} names what each line measured")
    value, labels = _value_column(table, key), table.columns[key]
    unit = next((column for name, column in table.columns.items() if is_unit_name(name)), None)
    names = [renamed(level, config.rename) for level in labels.levels]
    if len(names) > MAX_COLUMNS:
        raise InputError(f"{table.source}: column {key!r} names more than {MAX_COLUMNS:,} quantities")
    lines = _lines_by_name(labels, names)
    if lead not in lines:
        return replace(table.take([]), columns={}, unread=())
    if clash := several_devices(table.take(lines[lead]), value):
        raise InputError(f"{table.source}: {lead!r} {clash}")
    wanted = _wanted(table.source, lines, lead, named, config)
    bare = replace(table, columns={}, unread=tuple(name for name in lines if name not in wanted))
    series = {}
    for name, rows in wanted.items():
        column = _in_one_unit(
            table.columns[value].take(rows), unit and unit.take(rows), f"{table.source}: {name!r}"
        )
        if name != lead and (label := unpaired_label(table, lines[lead], rows)):
            column = replace(column, fault=mixture_fault(table.source, name, label))
        series[name] = replace(bare.take(rows), columns={name: column}, unread=bare.unread * (name == lead))
    first = series.pop(lead)
    stand_ins = [remark for remark in table.columns[value].remarks if remark.verdict in STAND_INS]
    notes = (*table.notes, *warnings_from(table.source, {value: stand_ins}))
    return joined(replace(first, dropped=table.dropped, notes=notes), list(series.values()), config)


def _lines_by_name(labels: Column, names: Sequence[str]) -> dict[str, Rows]:
    """`names` has one for each level. Those with no line are left out."""
    places = {name: at for at, name in enumerate(dict.fromkeys(names), 1)}
    codes = np.array([*map(places.__getitem__, names), 0])[labels.values.astype(np.intp)]
    ends = np.bincount(codes, minlength=len(places) + 1).cumsum()
    groups = np.split(np.argsort(codes, kind="stable"), ends)
    return {name: groups[at] for name, at in places.items() if len(groups[at])}


def _wanted(
    source: str, lines: dict[str, Rows], lead: str, named: Sequence[str], config: DataConfig
) -> dict[str, Rows]:
    """The quantities that the model may use. Each takes time to join, and memory for every row."""
    names = (*named, *config.named_columns)
    # A prediction names the model's inputs, whether or not its config lists features.
    if config.features is not None or not set(names) <= set(config.named_columns):
        own = {lead, *(each for name in names for each in matches(name, list(lines)))}
        return {name: rows for name, rows in lines.items() if name in own}
    if len(lines) > _MOST_QUANTITIES or len(lines) * len(lines[lead]) > MAX_VALUES:
        raise InputError(f"{source}: {len(lines):,} quantities are too many to join; name some in --features")
    return lines


def _value_column(table: Table, key: str) -> str:
    described = roles(table)
    numeric = [
        name for name, column in table.columns.items() if column.kind == "number" and name not in described
    ]
    if named := [name for name in numeric if is_value_name(name)]:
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
            "reading? "
            "Name it with --rename 'COLUMN=value'. It may be "
            f"{listing(map(repr, varying or numeric)) or 'none'}"
        )
    return varying[0]


def _in_one_unit(column: Column, units: Column | None, label: str) -> Column:
    """Other quantities' states are often words, so the whole column's complaints do not concern this one."""
    column = Column(
        column.values,
        fault=column.fault if column.fault and "decimal" in column.fault else None,
        unit=column.unit,
    )
    return column.in_one_unit(units, label) if units else column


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
        rows = _partners(wanted, offered, other, names, config.join_seconds)
        for name in names:
            columns[name] = other.columns[name].take(rows.clip(min=0)).without(rows < 0)
            delay = np.fmax(delay, np.append(offered, np.nan)[rows] - wanted)
        if (
            len(names) == 1
            and not config.join_within
            and (not config.features or matches(names[0], config.named_columns))
        ):
            notes += _lapses(other, names[0], rows < 0)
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


def _partners(
    wanted: Floats, offered: Floats, other: Table, names: Sequence[str], tolerance: float | None
) -> NDArray[np.intp]:
    """For each wanted time its row of `other`, or -1. It adds the columns `names`."""
    order = np.argsort(offered, kind="stable")[: np.isfinite(offered).sum()]
    near = Neighbours(wanted, wanted, offered[order], np.searchsorted(offered[order], wanted), tolerance)
    holds = np.zeros(len(order), np.bool_)
    if tolerance is None and other.times and "changed" in words_of(" ".join(other.times.columns)):
        holds[:] = True  # as in Home Assistant's last_changed
    elif tolerance is None and len(names) == 1:
        holds = is_state(np.asarray(other.columns[names[0]].values[order], np.float64))
    return np.append(order, -1)[near.nearer(near.is_current | near.at_earlier(holds), near.may_follow)]


def _lapses(other: Table, name: str, is_lacking: NDArray[np.bool_]) -> list[str]:
    """A warning, if a series that never repeats itself is often silent."""
    if not is_lacking.sum() > _MOST_LAPSES * len(is_lacking) or not np.diff(other.columns[name].values).all():
        return []
    return [
        f"{other.source}: {name!r} has no recent reading for {is_lacking.sum():,} rows. If it is logged only "
        "when it changes, say how long it holds, as in --join-within 7d"
    ]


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
