"""What devices tell each other about their columns: names, kinds and counts, never a row."""

from collections import Counter
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from dsad_data.config import DataConfig
from dsad_data.errors import InputError
from dsad_data.limits import MAX_FEATURES
from dsad_data.table.cells import number_text
from dsad_data.table.column_check import candidate_names
from dsad_data.table.column_names import fold, matches
from dsad_data.table.column_roles import roles
from dsad_data.table.suspects import suspect_rows
from dsad_data.table.table import Table
from dsad_protocol.fit.merging import add


@dataclass
class ColumnOffer:
    devices: int
    position: int  # summed over the devices
    twins: int  # devices on which another column differs from this one only in case or spacing
    filled: int  # rows that hold a value
    kinds: dict[str, str]  # each kind that occurs, and one source where it does
    numeric: int  # devices on which it holds numbers
    textual: int  # and text
    roles: dict[str, int]  # rows on the devices where it looks like a timestamp, a counter...
    suspects: dict[str, int]  # rows that hold a likely missing marker
    levels: dict[str, int]  # of a text column that the config names


@dataclass
class Offer:
    source: str  # an example, for messages
    devices: int
    rows: int
    columns: dict[str, ColumnOffer]


def offer_columns(table: Table, config: DataConfig) -> Offer:
    """This device's offer. A table with no rows constrains nothing."""
    if not table.rows:
        return Offer(table.source, 0, 0, {})
    columns = _named(table, config) if config.features else _candidates(table, config)
    return Offer(table.source, 1, table.rows, columns)


def _describe(table: Table, name: str, position: int) -> ColumnOffer:
    column = table.columns[name]
    return ColumnOffer(
        devices=1,
        position=position,
        twins=0,
        filled=table.rows - int(column.missing.sum()),
        kinds={column.kind: table.source},
        numeric=int(column.kind == "number"),
        textual=int(column.kind == "text"),
        roles={},
        suspects={},
        levels={},
    )


def _named(table: Table, config: DataConfig) -> dict[str, ColumnOffer]:
    offers = {}
    usable = ~table.column(config.target).missing
    for name in config.features or ():
        usable &= ~table.column(name).missing
    if config.weight:
        usable &= table.column(config.weight).values > 0
    for position, name in enumerate(config.features or ()):
        offers[name] = _describe(table, table.resolve(name), position)
        offers[name].levels = _level_counts(table, name, usable)
    return offers


def _level_counts(table: Table, name: str, usable: NDArray[np.bool_]) -> dict[str, int]:
    column = table.column(name)
    if not column.levels:
        return {}
    counts = np.bincount(column.values[usable].astype(np.intp), minlength=len(column.levels))
    if (used := np.count_nonzero(counts)) > MAX_FEATURES:
        raise InputError(
            f"{table.source}: text column {name!r} has {used:,} levels, and a model at most "
            f"{MAX_FEATURES:,} coefficients; take it out of --features"
        )
    return {level: int(count) for level, count in zip(column.levels, counts, strict=True) if count}


def _candidates(table: Table, config: DataConfig) -> dict[str, ColumnOffer]:
    found = roles(table)
    spellings = Counter(map(fold, table.header))
    offers = {}
    for position, name in enumerate(candidate_names(table, config)):
        column = table.columns[name]
        offers[name] = offer = _describe(table, name, position)
        offer.twins = int(spellings[fold(name)] > 1)
        if name in found:
            offer.roles = {found[name]: table.rows}
        if column.suspects:
            offer.suspects = {number_text(column.suspects[0]): suspect_rows(column)}
    return offers


def shared_columns(offer: Offer) -> dict[str, ColumnOffer]:
    """The network's columns in their usual order, each under its commonest spelling."""
    spelled = offer.columns
    distinct = {fold(name) for name, column in spelled.items() if column.twins}
    groups: dict[tuple[str, str], list[str]] = {}
    for name in sorted(spelled, key=lambda name: (-spelled[name].devices, name)):
        groups.setdefault((fold(name), name if fold(name) in distinct else ""), []).append(name)
    columns = {names[0]: reduce(add, (spelled[name] for name in names)) for names in groups.values()}
    return dict(sorted(columns.items(), key=lambda item: (item[1].position / item[1].devices, item[0])))


def is_text(column: ColumnOffer) -> bool:
    """Where devices disagree, most decide. One word everywhere is a failed sensor, however many say it."""
    if not column.numeric:
        return column.textual > 0
    return column.textual > column.numeric and len(column.levels) > 1


def why_left_out(
    name: str, column: ColumnOffer, offer: Offer, config: DataConfig, by_majority: bool = False
) -> str | None:
    """Why a column is not a default feature; None if it is one.

    It must hold numbers on every device or, `by_majority`, on more than half of them.
    """
    kinds, rows = column.kinds, offer.rows
    is_outvoted = by_majority and 2 * column.numeric > offer.devices
    if config.weight and matches(config.weight, [name]) and (name == config.weight or not column.twins):
        return "the weight"
    if column.devices < offer.devices and not is_outvoted:
        return f"only on {column.devices} of {offer.devices} devices"
    if 2 * sum(column.roles.values()) > rows:
        return min(column.roles, key=lambda role: (-column.roles[role], role))
    if "text" in kinds and not is_outvoted:
        return f"text in {kinds['text']}" if "number" in kinds else "text; name it in --features to use it"
    if 2 * column.filled < rows:
        return "mostly empty" if column.filled else "empty"
    if "empty" in kinds and not is_outvoted:
        return f"empty in {kinds['empty']}"
    if 2 * (column.filled - sum(column.suspects.values())) < rows:
        return f"mostly empty, as {min(column.suspects)} looks like a missing marker"
    return None
