"""What devices tell each other about their columns: names, kinds and counts, never a row."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES
from dsad_errors.wording import listing
from dsad_model.terms.signals import with_derived
from dsad_protocol.merging import add
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import fold, matches, quantity
from dsad_readings.table.column import Column
from dsad_readings.table.column_check import candidate_names
from dsad_readings.table.column_roles import roles
from dsad_readings.table.table import Table
from dsad_readings.table.units import conversion
from dsad_readings.table.usefulness import is_twin, too_gappy


@dataclass
class ColumnOffer:
    devices: int
    position: int  # summed over the devices
    twins: int  # devices on which another column differs from this one only in case, spacing or unit
    filled: int  # rows that hold a value, of those that have the target
    kinds: dict[str, str]  # each kind that occurs, and one source where it does
    numeric: int  # devices on which it holds numbers
    textual: int  # and text
    roles: dict[str, int]  # rows on the devices where it looks like a timestamp, a counter...
    units: dict[str, int]  # devices that state each
    constant: int  # devices on which it never changes
    gappy: int  # rows on the devices where it costs too many
    like_target: int  # rows on those where it is the target in another unit
    levels: dict[str, int]  # of a text column that the config names


@dataclass
class Offer:
    source: str  # an example, for messages
    devices: int
    rows: int  # that have the target
    named: dict[str, ColumnOffer]  # by the config
    columns: dict[str, ColumnOffer]  # that may be default features
    target_units: dict[str, int]


def offer_columns(table: Table, config: DataConfig) -> Offer:
    """This device's offer. A table with no rows constrains nothing."""
    if not table.rows:
        return Offer(table.source, 0, 0, {}, {}, {})
    sources = {
        name: table.resolve(name)
        for formula in config.formulas
        for name in formula.columns
        if name in config.named_columns
    }
    columns = {} if config.features else _candidates(table, config)
    target = table.column(config.target)
    named = {name: _describe(table, own, 0, ~target.missing) for name, own in sources.items()}
    named |= _named(with_derived(table, config.formulas), config)
    return Offer(table.source, 1, int(np.count_nonzero(~target.missing)), named, columns, _stated(target))


def _stated(column: Column) -> dict[str, int]:
    return {column.unit: 1} if column.unit else {}


def _describe(table: Table, name: str, position: int, has_target: NDArray[np.bool_]) -> ColumnOffer:
    column = table.columns[name]
    known = column.values[~column.missing]
    return ColumnOffer(
        devices=1,
        position=position,
        twins=0,
        filled=int(np.count_nonzero(has_target & ~column.missing)),
        kinds={column.kind: table.source},
        numeric=int(column.kind == "number"),
        textual=int(column.kind == "text"),
        roles={},
        units=_stated(column),
        constant=int(not len(known) or known.min() == known.max()),
        gappy=0,
        like_target=0,
        levels={},
    )


def _named(table: Table, config: DataConfig) -> dict[str, ColumnOffer]:
    offers = {}
    has_target = ~table.column(config.target).missing
    usable = has_target.copy()
    for name in () if config.fills_gaps else config.named_features:
        usable &= ~table.column(name).missing
    if config.weight:
        usable &= table.column(config.weight).values > 0
    for position, name in enumerate(config.named_features):
        offers[name] = _describe(table, table.resolve(name), position, has_target)
        offers[name].levels = _level_counts(table, name, usable, name in config.categories)
    return offers


def _level_counts(table: Table, name: str, usable: NDArray[np.bool_], is_category: bool) -> dict[str, int]:
    column = table.column(name).as_text() if is_category else table.column(name)
    if not column.levels:
        return {}
    counts = np.bincount(
        column.values[usable & ~column.missing].astype(np.intp), minlength=len(column.levels)
    )
    if (used := np.count_nonzero(counts)) > MAX_FEATURES:
        raise InputError(
            f"{table.source}: text column {name!r} has {used:,} levels, and a model at most "
            f"{MAX_FEATURES:,} coefficients; take it out of --features"
        )
    return {level: int(count) for level, count in zip(column.levels, counts, strict=True) if count}


def _candidates(table: Table, config: DataConfig) -> dict[str, ColumnOffer]:
    found = roles(table)
    spellings, quantities = Counter(map(fold, table.header)), Counter(map(quantity, table.header))
    target = table.resolve(config.target)
    has_target = ~table.columns[target].missing
    rows, offers = int(np.count_nonzero(has_target)), {}
    for position, name in enumerate(candidate_names(table, config)):
        offers[name] = offer = _describe(table, name, position, has_target)
        offer.twins = int(spellings[fold(name)] > 1 or quantities[quantity(name)] > 1)
        offer.roles = {found[name]: rows} if name in found else {}
    likely = [
        name
        for name, offer in offers.items()
        if offer.numeric and not offer.roles and 2 * offer.filled >= rows
    ]
    for name in likely:
        offers[name].like_target = rows * is_twin(table, name, target)
    for name in too_gappy(table, likely, has_target):
        offers[name].gappy = rows
    return offers


def shared_columns(offer: Offer) -> dict[str, ColumnOffer]:
    """The network's columns in their usual order, each under its commonest spelling."""
    spelled = offer.columns
    names = sorted(spelled, key=lambda name: (-spelled[name].devices, name))
    keys = {fold(name): quantity(name) for name in reversed(names)}
    distinct = {keys[fold(name)] for name, column in spelled.items() if column.twins}
    groups: dict[tuple[str, str], list[str]] = {}
    for name in names:
        key = keys[fold(name)]
        groups.setdefault((key, name if key in distinct else ""), []).append(name)
    columns = {names[0]: reduce(add, (spelled[name] for name in names)) for names in groups.values()}
    return dict(sorted(columns.items(), key=lambda item: (item[1].position / item[1].devices, item[0])))


def is_text(column: ColumnOffer) -> bool:
    """Where devices disagree, most decide. One word everywhere is a failed sensor, however many say it."""
    if not column.numeric:
        return column.textual > 0
    return column.textual > column.numeric and len(column.levels) > 1


def why_left_out(
    name: str, column: ColumnOffer, offer: Offer, config: DataConfig, is_last_resort: bool = False
) -> str | None:
    """Why a column is not a default feature; None if it is one.

    As a last resort it may be constant or like the target, and need hold numbers on only most devices.
    """
    kinds, rows = column.kinds, offer.rows
    is_outvoted = is_last_resort and 2 * column.numeric > offer.devices
    if config.weight and matches(config.weight, [name]) and (name == config.weight or not column.twins):
        return "the weight"
    if column.devices < offer.devices and not is_outvoted:
        return f"only on {column.devices} of {offer.devices} devices"
    if column.roles and 2 * sum(column.roles.values()) >= rows:
        return min(column.roles, key=lambda role: (-column.roles[role], role))
    if "text" in kinds and not is_outvoted:
        return f"text in {kinds['text']}" if "number" in kinds else "text; name it in --features to use it"
    if 2 * column.filled < rows:
        return "mostly empty" if column.filled else "empty"
    if "empty" in kinds and not is_outvoted:
        return f"empty in {kinds['empty']}"
    if not are_convertible(column.units):
        return f"in units that cannot be converted: {listing(map(repr, sorted(column.units)))}"
    if 2 * column.gappy > rows and not config.fills_gaps:
        return "too often missing; it would cost too many rows"
    if not is_last_resort and 2 * column.like_target > rows:
        return "the target in another unit"
    if not is_last_resort and column.constant == column.devices and rows > 2 * offer.devices:
        return "constant on each device"
    return None


def usual_unit(units: Mapping[str, int]) -> str:
    return min(units, key=lambda unit: (-units[unit], unit))


def are_convertible(units: Mapping[str, int]) -> bool:
    return all(conversion(unit, usual_unit(units)) for unit in units)
