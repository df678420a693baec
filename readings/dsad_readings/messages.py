"""The adapter for rows that are sent as JSON, over REST or MQTT.

They are checked strictly, as their sender can be told which row and field is wrong.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES
from dsad_readings.pipeline import Pipeline, ReadOptions
from dsad_readings.records import Record, Unpacker
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches, quantity, resolve
from dsad_readings.syntax.units import unit_in_name
from dsad_readings.table.cells import cell_text
from dsad_readings.table.column import Column, ColumnKind
from dsad_readings.table.column_builder import Expected
from dsad_readings.table.column_check import check_rows
from dsad_readings.table.table import Table
from dsad_readings.times.assembly import TimePlan
from dsad_readings.times.detection import Naming, is_zone_name, may_hold_time
from dsad_readings.times.durations import DAY, HOUR, WEEK, YEAR
from dsad_readings.times.times import Times, usual_step
from dsad_readings.times.wrong_clocks import may_be_unset

MAX_FIELDS = MAX_FEATURES + 100
MAX_BATCH_VALUES = 2_000_000

_LEAST_UNIX_TIME = 1e9  # the year 2001; also eleven days in milliseconds
_SET_SINCE = 50 * YEAR  # an agent whose own clock is behind 2020 cannot judge by it
_RECENT_ROWS = 500

Doubts = Mapping[str, NDArray[np.bool_]]  # the rows whose stamp is not to be believed, by cause


class Batch(NamedTuple):
    table: Table
    missing: dict[str, int]  # rows without a value, for each column that the model needs
    warnings: list[str]


def wanted_kinds(
    config: DataConfig, served: Mapping[str, Expected], held_kinds: Mapping[str, ColumnKind]
) -> dict[str, Expected]:
    """The columns that an agent needs of a reading: those of the config, and of the model that is `served`.

    That model may have been fitted under other settings, and the new ones may be a mistake.
    """
    kinds = dict(ReadOptions.for_config(config).kinds)
    for name, kind in served.items():
        own = next(iter(matches(name, list(kinds))), name)
        kinds[own] = kinds.get(own) or kind
    held = [name for name, kind in held_kinds.items() if kind != "empty"]
    for name in (name for name, kind in kinds.items() if kind is None):
        for own in matches(name, held):
            kinds[name] = "text" if held_kinds[own] == "text" else "number"
    return kinds


def read_rows(
    source: str,
    rows: Sequence[Any],
    kinds: Mapping[str, Expected],
    config: DataConfig,
    now: float,
    required: Sequence[str] | None = None,
) -> Table:
    """The columns `kinds`, and the rows' own times. A row needs the `required` fields, or any one."""
    records = _records(source, rows, Unpacker(list(kinds), config.rename), now)
    table = _read(source, records, ReadOptions(config, kinds, only_named=True), required).table
    return replace(table, columns={name: table.columns[name] for name in kinds}, unread=(), notes=())


def read_readings(
    source: str,
    rows: Sequence[Any],
    unpacker: Unpacker,
    kinds: Mapping[str, Expected],
    config: DataConfig,
    held: Sequence[Table],
    held_kinds: Mapping[str, ColumnKind],
    now: float,
) -> Batch:
    """The columns `kinds`, and any other numbers: a later model may want them.

    `held` are the agent's rows in order of arrival. A row with no time that can be right gets `now`.
    """
    unpacker.wanted = list(kinds)
    records = _records(source, rows, unpacker, now)
    numeric = {name for record in records for name, value in record.items() if type(value) in (int, float)}
    if len(numeric | held_kinds.keys()) > max(MAX_FIELDS, len(held_kinds)):
        raise InputError(f"{source}: more than {MAX_FIELDS:,} different fields, counting those stored before")
    if len(numeric) * len(records) > MAX_BATCH_VALUES:
        raise InputError(f"{source}: more than {MAX_BATCH_VALUES:,} values; send fewer rows at a time")
    # Until a model has chosen the features, any column that the agent holds may be one of them.
    is_open = config.features is None and len(kinds) == len(config.named_columns)
    others = [name for name, kind in held_kinds.items() if is_open and kind == "number"]
    checked = dict(kinds)
    checked.update((name, "number") for name in others if not matches(name, list(kinds)))
    table, missing, warnings = _read(
        source,
        records,
        ReadOptions(config, checked),
        doubts=lambda plan, times: _doubts(plan, times, config, held, now),
    )
    table = table.spelled_as([*kinds, *held_kinds])
    # In the order of the held columns, so that it does not depend on the oldest stored row.
    columns = {
        name: replace(column, fault=None)
        for name in dict.fromkeys([*held_kinds, *table.columns])
        if (column := table.columns.get(name))
        if name in kinds or (column.kind == "number" and held_kinds.get(name) != "text")
    }
    times = table.times and table.times.filled_from(Times.of_arrival(table.rows, now))
    check_rows(table := Table(source, columns, table.rows, times=times), config)
    check_units(table, held)
    gaps = {name: int(columns[name].missing.sum()) for name in kinds if name not in config.ahead_columns}
    return Batch(table, {name: rows for name, rows in (gaps | missing).items() if rows}, warnings)


def check_units(table: Table, held: Sequence[Table]) -> None:
    """One row in a foreign unit would make its whole column unusable."""
    for name, column in table.columns.items():
        earlier = (each.columns[own].unit for each in held for own in matches(name, list(each.columns)))
        if (
            column.unit
            and column.in_unit(unit := unit_in_name(name) or next(filter(None, earlier), None)) is None
        ):
            raise InputError(
                f"{table.source}: column {name!r} is in {column.unit!r}, but was in {unit!r} so far"
            )


def _records(source: str, rows: Sequence[Any], unpacker: Unpacker, now: float) -> list[Record]:
    for row, record in enumerate(rows, 1):
        if not isinstance(record, dict):
            raise InputError(f"{source}, row {row}: expected an object of column names and values")
    return unpacker.rows(rows, now)


def _read(
    source: str,
    records: Sequence[Record],
    options: ReadOptions,
    required: Sequence[str] | None = None,
    doubts: Callable[[TimePlan, Times], Doubts] = lambda plan, times: {},
) -> Batch:
    """`missing` counts the stamps that could not be used."""
    parts, warnings, missing = [], [], Counter[str]()
    groups = _alike(source, records, options, required)
    for rows in groups:
        pipeline = Pipeline(source, replace(options, is_strict=True))
        pipeline.add_records([row + 1 for row in rows], [records[row] for row in rows])
        found, fault = pipeline.times()
        plan, times = pipeline.plan, found or Times.of_arrival(len(rows))
        if options.config.time_columns and (found or fault) and not times.is_own.all():
            raise InputError(
                f"{source}, row {rows[times.is_own.argmin()] + 1}: {options.config.time_columns[0]!r} holds "
                "no time that dsad can read. Send it as 2024-01-31T12:00:00Z"
            )
        for cause, doubted in doubts(plan, times).items() if plan else ():
            if (doubted & times.is_own).any():
                warnings.append(f"{source}: the time of arrival stands, as {times.columns[0]!r:.60} {cause}")
                times = times.without(doubted)
        dates = [each for each in pipeline.stamps if Naming.of(each) != Naming.OTHER_EVENT]
        stamped = plan.columns if plan else [name for name in dates if not is_zone_name(name)]
        missing.update(dict.fromkeys(stamped, int(np.count_nonzero(~times.is_own))))
        parts.append(pipeline.table(times))
        warnings += pipeline.notes
    table = parts[0] if len(parts) == 1 else Table.concat(source, parts)
    table = table.take(np.argsort([row for rows in groups for row in rows]).astype(np.intp))
    for name in options.kinds:  # two names may mean one field
        if name not in table.columns:
            is_sent = matches(name, list(table.columns))
            table = table.with_columns(
                {name: table.columns[table.resolve(name)] if is_sent else Column.blank(table.rows)}
            )
        table.column(name)
    return Batch(table, dict(missing), list(dict.fromkeys(warnings)))


def _alike(
    source: str, records: Sequence[Record], options: ReadOptions, required: Sequence[str] | None
) -> list[list[int]]:
    """The rows, in groups that agree on their units and on the fields that may hold their time."""
    groups: dict[object, list[int]] = {}
    shapes: dict[object, tuple[list[str], tuple[object, ...]]] = {}
    usual: dict[str, tuple[str, str | None]] = {}
    for row, record in enumerate(records):
        nested = [key for key, value in record.items() if isinstance(value, list | dict)]
        if (shape := (*record, *record.units.items(), *nested, record.is_part)) not in shapes:
            names = Pipeline(source, options).name(list(record))
            _check_fields(f"{source}, row {row + 1}", names, nested, options.names, required, record.is_part)
            declared = [own for name in options.config.time_columns or () for own in matches(name, names)]
            stated = {key: (key, record.units.get(key)) for key in record}
            shapes[shape] = (
                [
                    key
                    for key, name in zip(record, names, strict=True)
                    if name in declared or may_hold_time(name, [cell_text(record[key])])
                ],
                tuple(each for key, each in stated.items() if usual.setdefault(quantity(key), each) != each),
            )
        stamps, unusual = shapes[shape]
        groups.setdefault((*(key for key in stamps if record[key] is not None), unusual), []).append(row)
    return list(groups.values())


def _check_fields(
    place: str,
    names: Sequence[str],
    nested: Sequence[str],
    wanted: Sequence[str],
    required: Sequence[str] | None,
    is_part: bool,
) -> None:
    for name in wanted:
        if name in nested or (f"{name}.0" in names and not matches(name, names)):
            raise InputError(f"{place}: column {name!r} holds a list or an object, not one value")
    if required is None:
        required = [] if is_part or any(matches(name, names) for name in wanted) else wanted
    for name in required:
        resolve(name, names, place)


def _doubts(plan: TimePlan, times: Times, config: DataConfig, held: Sequence[Table], now: float) -> Doubts:
    (name, role), instants = plan.roles[0], times.instants
    if role in ("seconds", "clock"):  # the user has said that it is no date
        return {}
    recent = (each.times.take(slice(-_RECENT_ROWS, None)) for each in reversed(held) if each.times)
    latest = next((each.instants[each.is_own][-1] for each in recent if each.is_own.any()), np.nan)

    # The stamps of an unset clock are history if they go on from the held rows, or cover a long time.
    is_unset = may_be_unset(instants, YEAR) | ((role == "unix s") & (instants < _LEAST_UNIX_TIME))
    if config.time_columns:
        is_unset &= np.abs(instants) < YEAR
    is_history = is_unset.any() and role != "unix s" and 30 * DAY < np.ptp(instants[is_unset]) < YEAR + DAY
    is_unset &= ~(is_history | (np.abs(instants - latest) < YEAR))

    # An uptime goes on from a number that was not believed, by about a thousand for each second.
    is_uptime, last = np.zeros(len(instants), np.bool_), held[-1] if held else None
    if (
        role == "unix s"
        and last
        and last.rows
        and last.times
        and name in last.columns
        and not last.times.is_own[-1]
    ):
        passed, grown = now - last.times.wall[-1], times.wall - last.columns[name].values[-1]
        is_uptime = (grown >= 100 * passed) & (grown <= 1000 * (2 * passed + HOUR))

    # Where the series does not keep the agent's time, the time of arrival is no better.
    is_live = now > _SET_SINCE and not abs(latest - now) > WEEK
    # A field that is not named as the time must move like one.
    is_unproven = not (plan.naming == Naming.TIME or config.time_columns or usual_step(instants) > 0)
    is_far = (np.abs(instants - now) > DAY) & ~((instants > latest) & (instants < now))
    advice = "If it is right, name the field with --time"
    return {
        f"looks like an uptime, or a clock that was not set. {advice}": is_unset,
        f"counts like an uptime. {advice}": is_uptime,
        "lies more than a year ahead": is_live & (instants > now + YEAR),
        f"may be the date of something else. {advice}": is_unproven & is_far,
    }
