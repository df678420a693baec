"""How often the network's readings come, and for how long; and blocks of time that all devices share."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_errors.limits import MAX_HORIZONS
from dsad_model.terms.candidates import span_in
from dsad_model.terms.design import Design
from dsad_model.terms.schema import Schema
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.terms import Horizons
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.cadence import cadence_of
from dsad_readings.times.durations import DAY, HOUR, MINUTE, YEAR
from dsad_readings.times.holidays import holidays_around
from dsad_readings.times.times import usual_step
from dsad_readings.times.zones import zone_shown

_FEWEST_ROWS = 4
_JITTER = 0.1  # of a step
_SHORTEST_MONTH = 27.5 * DAY


@dataclass(frozen=True)
class PaceSums:
    """What each device contributes, and the network adds up, to find its `Pace`."""

    rows: int
    squares: int  # of each device's rows
    steps: dict[str, int]  # the rows with a time of their own, by the seconds between them
    spans: float  # each device's time from its first to its last reading, times its rows
    lone: int = 0  # devices whose rows all have the same time
    years: dict[str, int] = field(
        default_factory=dict
    )  # since 1970, of first and last readings, for holidays
    zones: dict[str, int] = field(default_factory=dict)  # the rows, by the zone that their offsets show
    uneven: int = 0  # devices that log on change or in bursts
    monthly: int = 0  # rows that are months, quarters or years apart

    @classmethod
    def of(cls, table: Table, config: DataConfig | None = None) -> "PaceSums":
        instants = np.unique(table.times.instants) if table.times else np.empty(0)
        instants = instants[np.isfinite(instants)]
        if len(instants) < 2:
            return cls(table.rows, table.rows**2, {}, 0.0, len(instants))
        # A clock that was wrong for a few readings must not stretch the span.
        first, last = np.quantile(instants, [0.02, 0.98])
        count, step, cadence, zone = len(instants), _round_step(usual_step(instants)), None, None
        if config and config.is_expanded and not config.zone:
            zone = zone_shown(table.times)
        if config and config.horizon and table.times:
            nearest = min(span.amount * span.is_time for span in config.horizons.spans)
            cadence = cadence_of(table.times, numbers_of(table, config.target), nearest or step)
            step = cadence.step if cadence and nearest else step  # a bare number counts the readings' steps
        days = np.rint(np.diff(instants) / DAY) if step > _SHORTEST_MONTH else np.ones(1)
        return cls(
            table.rows,
            table.rows**2,
            {repr(step): count},
            float(last - first) / 0.96 * count,
            years={str(int(each // YEAR)): 1 for each in (first, last) if config and config.holidays},
            zones={zone: count} if zone else {},
            uneven=int(cadence is not None),
            monthly=count * int(np.mean(days % max(np.median(days), 1) > 0) > _JITTER),
        )


@dataclass(frozen=True)
class Pace:
    rows: int
    step: float | None  # in seconds; None if most rows have no time of their own
    duration: float  # of a typical device's rows, in seconds or else in rows

    @classmethod
    def of(cls, total: PaceSums) -> "Pace":
        timed = sum(total.steps.values())
        if 2 * timed <= total.rows:
            return cls(total.rows, None, total.squares / total.rows)
        return cls(
            total.rows, float(max(sorted(total.steps), key=total.steps.__getitem__)), total.spans / timed
        )

    def block_length(self, count: int) -> float:
        return max(self.duration / count, _FEWEST_ROWS * (self.step or 1.0))

    def blocks(self, design: Design, count: int, fewest: int = 1) -> NDArray[np.intp]:
        """Each row's block. Time goes round in `count` of them, about once for a typical device.

        Rows go into blocks `fewest` at a time, because the sum over a block of one row would be that row.
        """
        times = design.signals.table.times
        places = design.rows * (self.step or 1.0)
        if self.step and times:
            places = np.where(np.isnan(instants := times.instants[design.rows]), places, instants)
        fewest = max(fewest, _FEWEST_ROWS) * design.repeats
        groups = np.minimum(np.arange(len(places)) // fewest, max(len(places) // fewest - 1, 0))
        return np.asarray(places[groups * fewest] // self.block_length(count) % count, np.intp)


def with_calendar(schema: Schema, total: PaceSums, config: DataConfig) -> Schema:
    """With what its terms must know of the devices' clocks."""
    if config.horizon and 2 * total.monthly > total.rows:
        raise InputError(
            "horizon: the readings are months, quarters or years apart, and these differ in length. Give "
            "daily or weekly readings, or count rows with --time none"
        )
    if config.holidays and schema.expansion.step is None:
        raise InputError("holidays need the time of each row. Name it with --time")
    ends = [(int(year) + 0.5) * YEAR for year in total.years]
    return schema.expanded(
        holidays=holidays_around(config.holidays, min(ends), max(ends)) if config.holidays else (),
        zone=max(sorted(total.zones), key=total.zones.__getitem__, default=None),
        uneven=(config.target,) if total.uneven else (),
    )


def horizons_in(asked: Horizons, step: float | None) -> list[float]:
    """A range has one for each step. If those are too many, it goes by its unit, or its ends' divisor."""
    ends = [[span_in(span, step, "the horizon") for span in part] for part in asked.parts]
    if any(last < first for first, last in ends):
        raise InputError("horizon: write a range from the nearest to the furthest, as in 1h..24h")
    units = [min(span.unit for span in part) for part in asked.parts]
    divisors = [math.gcd(*map(round, each)) if unit else 0 for each, unit in zip(ends, units, strict=True)]
    for wider in ([0] * len(ends), units, divisors):
        ranges = [(*each, max(own, step or 1.0)) for each, own in zip(ends, wider, strict=True)]
        counts = [math.floor((last - first) / stride + 1e-9) + 1 for first, last, stride in ranges]
        if sum(counts) <= MAX_HORIZONS:
            each = zip(ranges, counts, strict=True)
            return sorted({first + stride * at for (first, _, stride), count in each for at in range(count)})
    raise InputError(
        f"horizon: that is {sum(counts):,} horizons, and the limit is {MAX_HORIZONS}. List the ones that you "
        "need, as in 1h,6h,24h"
    )


def _round_step(step: float) -> float:
    for unit in (DAY, HOUR, MINUTE, 1):
        if abs(round(step / unit) * unit - step) <= _JITTER * min(step, unit):
            return float(round(step / unit) * unit)
    return float(f"{step:.2g}")
