"""What most devices' columns look like. It is settled in the first sum, before anything can be bent."""

import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsad_model.terms.schema import Schema
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches
from dsad_readings.syntax.units import conversion
from dsad_readings.table.column_roles import roles
from dsad_readings.table.table import Table
from dsad_readings.times.times import Period, is_within
from dsad_solver.faults import FEWEST_ROWS
from dsad_solver.faults.baseline import FEWEST_TO_DIFFER, Baseline, ColumnStats, Pairings
from dsad_solver.faults.columns import are_apart, is_no_weather

MOST_RELATED = 32  # columns whose correlations travel
_MOST_PROFILES = 15  # of a larger network, a fixed sample speaks for all


@dataclass(frozen=True)
class Profile:
    rank: int  # decides whether it is in the sample
    extent: tuple[float, float, float]  # its rows, and the times of the first and the last
    stats: dict[str, np.ndarray]  # packed `ColumnStats`, the target's first
    units: dict[str, str]
    pairings: np.ndarray  # of the first columns


@dataclass(frozen=True)
class Reference:
    extent: tuple[float, float, float]
    stats: dict[str, np.ndarray]  # packed `ColumnStats`, the target's first
    scatters: np.ndarray  # three for each column
    pairings: np.ndarray
    disputed: list[str]  # columns on which no majority agrees

    @property
    def baselines(self) -> dict[str, Baseline]:
        pairs = zip(self.stats.items(), self.scatters.tolist(), strict=True)
        return {name: Baseline(ColumnStats.unpacked(each), *scatters) for (name, each), scatters in pairs}


def extent_of(table: Table) -> tuple[float, float, float]:
    known = table.times.instants[table.times.is_own] if table.times else np.empty(0)
    return (table.rows, float(known[0]), float(known[-1])) if len(known) else (table.rows, 0.0, 0.0)


def _without_lone_faults(table: Table, set_aside: Mapping[str, Sequence[Period]], device: str) -> Table:
    """Leaves out the device's past faults. Once most devices had had one, faults would look usual.

    What may have been a storm stays: it is milder, or another device had it at the same time.
    """
    if not (table.times and device in set_aside):
        return table
    others = [each for name, own in set_aside.items() if name != device for each in own]
    columns = [np.asarray(each.values, np.float64) for each in table.columns.values() if not each.levels]
    is_sound = ~is_within(table.times.instants, set_aside[device])
    # Later rows may hold a new fault, beside which the old ones would look mild.
    is_earlier = is_sound & (table.times.instants < max(last for _, last in set_aside[device]))
    is_sound = is_earlier if is_earlier.sum() >= FEWEST_ROWS else is_sound
    is_left_out = np.zeros(table.rows, np.bool_)
    for first, last in set_aside[device]:
        rows = is_within(table.times.instants, [(first, last)])
        is_shared = any(start <= last and first <= end for start, end in others)
        if not is_shared and any(is_no_weather(each[rows], each[is_sound]) for each in columns):
            is_left_out |= rows
    return table.take(~is_left_out)


def profile_of(
    table: Table, config: DataConfig, device: str, set_aside: Mapping[str, Sequence[Period]]
) -> list[Profile]:
    """Empty for a device with too few readings to speak for others."""
    table = _without_lone_faults(table, set_aside, device)
    if table.rows < FEWEST_ROWS:
        return []
    named = [name for name in config.named_columns if name in table.columns]
    described = {} if config.features else roles(table)
    others = [] if config.features else [name for name in table.columns if name not in described]
    stats = {}
    for name in dict.fromkeys([*named, *others]):
        column = table.columns[name]
        if not column.levels and np.count_nonzero(~column.missing) >= FEWEST_ROWS:
            stats[name] = ColumnStats.of(np.asarray(column.values[~column.missing], np.float64))
    if not named or named[0] not in stats:
        return []
    related = list(stats)[:MOST_RELATED]
    columns = np.array([table.columns[name].values for name in related], np.float64).T
    return [
        Profile(
            zlib.crc32(device.encode(errors="replace")),
            extent_of(table),
            {name: each.packed() for name, each in stats.items()},
            {name: unit for name in stats if (unit := table.columns[name].unit)},
            Pairings.of(columns, [stats[name] for name in related]).packed(),
        )
    ]


def sampled(ours: list[Profile], theirs: list[Profile]) -> list[Profile]:
    return sorted([*ours, *theirs], key=lambda profile: profile.rank)[:_MOST_PROFILES]


def reference_from(
    present: Sequence[Profile], schema: Schema, target: str, last: Reference | None, are_others_away: bool
) -> Reference | None:
    """The median device, column by column. The `last` reference votes too, except in a network of one."""
    baselines, disputed, profiles, earlier = {}, [], list(present), {}
    if last and len(present) >= (1 if are_others_away else 2):
        earlier = {name: each for name, each in last.baselines.items() if name not in last.disputed}
        if len(present) == 1:  # the baselines are then the last ones, and so must be the time that they cover
            profiles += [Profile(0, last.extent, last.stats, schema.units, last.pairings)] * _votes(1)
    names = dict.fromkeys([target, *(name for name in schema.inputs if name not in schema.levels)])
    spellings = [{name: own for name in names if (own := _spelling(each, name, schema))} for each in profiles]
    for name in names:
        stats = {
            at: ColumnStats.unpacked(present[at].stats[own[name]])
            for at, own in enumerate(spellings[: len(present)])
            if name in own
        }
        before = earlier.get(name)
        if len(voters := _voters(stats.values(), before)) < 2:
            continue
        rough = Baseline.of(voters)
        disputed += [name] * _is_disputed(voters, rough)
        # Among few devices, even a median moves with one that is broken.
        odd = [
            at
            for at, each in stats.items()
            if are_apart(each, rough) or (rough.usual.width and not each.width)
        ]
        for at in odd if 2 * len(odd) < len(voters) else ():
            del stats[at], spellings[at][name]
        # The last baseline lies in the middle, and would make the devices look more alike than they are.
        scatters = before if before and len(stats) < FEWEST_TO_DIFFER else Baseline.of(list(stats.values()))
        baselines[name] = scatters._replace(usual=Baseline.of(_voters(stats.values(), before)).usual)
    if target not in baselines:
        return None
    related = list(baselines)[:MOST_RELATED]
    matrices = np.array(
        [_pairwise(each, map(spellings[at].get, related)) for at, each in enumerate(profiles)]
    )
    matrices[:, np.isnan(matrices).all(axis=0)] = 0.0
    return Reference(
        _common_extent(profiles),
        {name: baseline.usual.packed() for name, baseline in baselines.items()},
        np.array([baseline[1:] for baseline in baselines.values()], np.float32),
        Pairings(*np.nanmedian(matrices, axis=0)).packed(),
        disputed,
    )


def _votes(devices: int) -> int:
    """Of the last reference. It breaks a tie and outvotes a lone device, but yields to any majority."""
    return 2 if devices == 1 else 1 - devices % 2


def _voters(stats: Collection[ColumnStats], before: Baseline | None) -> list[ColumnStats]:
    return [*stats, *([before.usual] * _votes(len(stats)) if before else ())]


def _common_extent(profiles: Sequence[Profile]) -> tuple[float, float, float]:
    """The usual rows, and the time that over half of the devices cover. If none, it ends before it begins."""
    rows, firsts, lasts = np.transpose([each.extent for each in profiles])
    if 2 * np.count_nonzero(firsts < lasts) <= len(profiles):
        return float(np.median(rows)), 0.0, 0.0
    ends = np.r_[firsts, lasts]
    common = ends[2 * np.sum((firsts <= ends[:, None]) & (ends[:, None] <= lasts), axis=1) > len(profiles)]
    first, last = common.min(initial=ends.max()), common.max(initial=ends.min())
    return float(np.median(rows)), float(first), float(last)


def _spelling(profile: Profile, name: str, schema: Schema) -> str | None:
    """None also where the device has yet to convert its unit."""
    own = next(iter(matches(name, list(profile.stats))), None)
    return own if conversion(profile.units.get(own or "", ""), schema.units.get(name, "")) == (1, 0) else None


def _pairwise(profile: Profile, names: Iterable[str | None]) -> list[np.ndarray]:
    """Its pairings of these columns, with NaN where it lacks one."""
    known = list(profile.stats)[:MOST_RELATED]
    places = [known.index(name) if name in known else -1 for name in names]
    return [
        np.pad(matrix, (0, 1), constant_values=np.nan)[np.ix_(places, places)]
        for matrix in Pairings.unpacked(profile.pairings)
    ]


def _is_disputed(stats: Sequence[ColumnStats], baseline: Baseline) -> bool:
    """A majority needs a device with which over half agree."""
    agreeing = (sum(not are_apart(other, Baseline(each)) for other in stats) for each in stats if each.width)
    return bool(baseline.usual.width) and not any(2 * count > len(stats) for count in agreeing)
