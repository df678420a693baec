"""What devices tell each other about their columns: names and kinds in the clear, and masked counts."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES
from dsad_fit.keyed import added
from dsad_model.terms.agreed_columns import selected
from dsad_model.terms.signals import with_derived
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import fold, quantity
from dsad_readings.table.column import Column
from dsad_readings.table.column_roles import is_twin, roles, too_gappy
from dsad_readings.table.directions import wraps_around
from dsad_readings.table.table import Table
from dsad_solver.arrays import Mask


@dataclass
class ColumnOffer:
    position: int  # summed over the devices
    filled: int  # rows that hold a value, of those that have the target
    kinds: dict[str, int]  # the devices on which it is of each
    units: dict[str, int]  # devices that state each
    constant: int  # devices on which it never changes
    twins: int = 0  # devices on which another column differs from this one only in case, spacing or unit
    roles: dict[str, int] = field(default_factory=dict)  # rows where it looks like a timestamp, a counter...
    gappy: int = 0  # rows on the devices where it costs too many
    like_target: int = 0  # rows on those where it is the target in another unit
    levels: dict[str, int] = field(default_factory=dict)  # of a text column that the config names
    odd: list[tuple[str, str]] = field(
        default_factory=list
    )  # a kind other than numbers, and a device with it

    @property
    def devices(self) -> int:
        return sum(self.kinds.values())

    @property
    def numeric(self) -> int:
        return self.kinds.get("number", 0)

    @property
    def textual(self) -> int:
        return self.kinds.get("text", 0)

    def device_with(self, kind: str) -> str:
        return min((device for own, device in self.odd if own == kind), default="a device")


@dataclass
class Offer:
    devices: int
    rows: int  # that have the target
    named: dict[str, ColumnOffer]  # by the config
    columns: dict[str, ColumnOffer]  # that may be default features
    target_units: dict[str, int]
    wrapping: int = 0  # rows on the devices where the target wraps around like a direction

    def signed(self, device: str) -> "Offer":
        """So that a message can name the device for whose sake a column is left out."""
        columns = {
            name: replace(each, odd=[(kind, device) for kind in each.kinds if kind != "number"])
            for name, each in self.columns.items()
        }
        return replace(self, columns=columns)


def offer_columns(table: Table, config: DataConfig) -> Offer:
    """This device's offer. A table with no rows constrains nothing."""
    if not table.rows:
        return Offer(0, 0, {}, {}, {})
    sources = (name for each in config.formulas for name in each.columns if name in config.named_columns)
    columns = {} if config.features else _candidates(table, config)
    table = selected(table, config.named_columns)
    target = table.column(config.target)
    named = {name: _describe(table, name, 0, ~target.missing) for name in sources}
    named |= _named(with_derived(table, config.formulas), config)
    rows, is_judged = int(np.count_nonzero(~target.missing)), config.screen or config.is_expanded
    is_direction = (
        is_judged and not target.levels and wraps_around(config.target, target.values[~target.missing])
    )
    return Offer(1, rows, named, columns, _stated(target), rows * is_direction)


def _stated(column: Column) -> dict[str, int]:
    return {column.unit: 1} if column.unit else {}


def _describe(table: Table, name: str, position: int, has_target: Mask) -> ColumnOffer:
    column = table.columns[name]
    known = column.values[~column.missing]
    return ColumnOffer(
        position=position,
        filled=int(np.count_nonzero(has_target & ~column.missing)),
        kinds={column.kind: 1},
        units=_stated(column),
        constant=int(not len(known) or known.min() == known.max()),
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
        offers[name] = _describe(table, name, position, has_target)
        offers[name].levels = _level_counts(table, name, usable, name in config.categories)
    return offers


def _level_counts(table: Table, name: str, usable: Mask, is_category: bool) -> dict[str, int]:
    column = table.column(name).as_text() if is_category else table.column(name)
    if not column.levels:
        return {}
    counts = np.bincount(column.values[usable & ~column.missing].astype(np.intp), None, len(column.levels))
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
    for position, name in enumerate(name for name in table.columns if name != target):
        offers[name] = offer = _describe(table, name, position, has_target)
        offer.twins = int(spellings[fold(name)] > 1 or quantities[quantity(name)] > 1)
        offer.roles = {found[name]: rows} if name in found else {}
    likely = [
        name for name, each in offers.items() if each.numeric and not each.roles and 2 * each.filled >= rows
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
    columns = {names[0]: added(spelled[name] for name in names) for names in groups.values()}
    return dict(sorted(columns.items(), key=lambda item: (item[1].position / item[1].devices, item[0])))
