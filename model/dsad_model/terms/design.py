"""From a table to a matrix of a schema's terms."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsad_model.terms.clock import Places
from dsad_model.terms.factors import Term
from dsad_model.terms.regimes import Regimes
from dsad_model.terms.sample import Sample
from dsad_model.terms.schema import Scale, Schema
from dsad_model.terms.signals import Signals
from dsad_readings.settings import DataConfig
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.times import RowChoice
from dsad_solver.arrays import Array, Mask

MOST_HORIZONS_A_ROW = 4  # in a fit; neighbouring rows take the others
_PLENTY = 100_000  # of a device's forecasts in a fit: a row of a long table stands fewer times
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fall in step with no daily or weekly cycle


@dataclass(frozen=True, eq=False)
class Design:
    """A device's usable rows, in order of time. With several horizons, each stands a few times."""

    signals: Signals
    rows: Places  # their places in the table
    readings: Array  # of the target, on the device's own scale
    weights: Array | None
    dropped: dict[str, int]
    warnings: tuple[str, ...] = ()
    leads: Array | None = None  # each one's horizon, if there are several

    @property
    def scale(self) -> Scale:
        return self.signals.scale

    @cached_property
    def y(self) -> Array:
        """The readings on the shared scale, which is what is fitted."""
        return self.scale.transform(self.readings) if self.scale.column else self.readings

    @property
    def x(self) -> Array:
        return self.matrix(self.signals.schema.definitions.values())

    @property
    def repeats(self) -> int:
        """The most times that one row stands here."""
        return _repeats(self.signals)

    @property
    def count(self) -> int:
        """Of different rows."""
        return len(self.rows) if self.leads is None else len(np.unique(self.rows))

    def sample(self) -> Sample:
        return Sample(self.signals, self.rows, self.leads)

    def matrix(self, terms: Iterable[Term]) -> Array:
        """A fresh Fortran array whose last column is ones."""
        return self.sample().matrix(terms)

    def take(self, chosen: RowChoice) -> "Design":
        weights, leads = (None if each is None else each[chosen] for each in (self.weights, self.leads))
        rows, readings = self.rows[chosen], self.readings[chosen]
        return replace(self, rows=rows, readings=readings, weights=weights, leads=leads)

    def under(self, schema: Schema) -> "Design":
        """Once the terms are chosen, and what stands in for gaps."""
        return replace(self, signals=self.signals.under(schema))


def build_design(table: Table, schema: Schema, config: DataConfig, device: str | None = None) -> Design:
    """The `conformed` rows that hold what a fit needs. A dropped row counts under its first reason."""
    if not table.rows:
        signals = Signals(Table.empty(table.source), schema)
        weights = np.empty(0) if config.weight or schema.expansion.horizons else None
        return Design(signals, np.empty(0, np.intp), np.empty(0), weights, dict(table.dropped), table.notes)
    signals = Signals(table, schema, device, config.zone)
    table, horizon = signals.table, signals.expansion.horizon
    y = numbers_of(table, config.target)
    if horizon and config.screen:
        past, y = Regimes.of(y, signals.clock, signals.expansion.step).for_fit()
        signals = signals.reading(config.target, past)
    usable = np.ones(table.rows, np.bool_)
    dropped = Counter(table.dropped)

    def drop(reason: str, rows: Mask) -> None:
        dropped[reason] += int(np.count_nonzero(rows & usable))
        usable[rows] = False

    leads, targets = _leads(signals), y[:, None]
    if horizon:
        drop(f"missing {config.target}", np.isnan(signals.present(config.target)))
        later = [signals.rows_after(each, ~np.isnan(y)) for each in leads.T]
        targets = np.append(y, np.nan)[np.transpose(later)]
        if signals.clock.cadence:
            between = signals.clock.between(y, signals.moments[:, None] + leads, table.rows - 1, signals.step)
            np.copyto(targets, between, where=~np.isnan(between))
        drop(f"no {config.target} {config.horizon} later", np.isnan(targets).all(axis=1))
    else:
        drop(f"missing {config.target}", np.isnan(y))
    if not config.fills_gaps:
        for name in schema.features:
            drop(f"missing {name}", table.column(name).missing)
            if name in schema.levels:
                drop(f"unknown level of {name}", signals.codes(name) < 0)
    elif schema.features and not horizon:
        drop("missing every feature", np.all([table.column(name).missing for name in schema.features], 0))
    if config.weight:
        drop(f"missing {config.weight}", table.column(config.weight).missing)
        drop("zero weight", numbers_of(table, config.weight) == 0)
    warnings = table.warnings
    if 2 * (count := np.count_nonzero(usable)) < table.rows:
        why, most = dropped.most_common(1)[0]
        warnings += (f"{table.source}: only {count:,} of {table.rows:,} rows are usable ({why}: {most:,})",)
    rows, turns = map(np.ascontiguousarray, np.nonzero(usable[:, None] & ~np.isnan(targets)))
    weights = numbers_of(table, config.weight)[rows] if config.weight else None
    design = Design(signals, rows, targets[rows, turns], weights, dict(+dropped), warnings)
    if not schema.expansion.horizons:
        return design
    # Errors grow with the horizon, and the far ones must not drown the near.
    nearness = horizon / leads[rows, turns]
    nearness *= min(len(schema.expansion.horizons), MOST_HORIZONS_A_ROW) / design.repeats
    return replace(
        design, leads=leads[rows, turns], weights=nearness if weights is None else weights * nearness
    )


def _repeats(signals: Signals) -> int:
    room = _PLENTY // max(signals.table.rows, 1)
    return min(len(signals.expansion.horizons), MOST_HORIZONS_A_ROW, room) or 1


def _leads(signals: Signals) -> Array:
    """Rows × the horizons that each is fitted for. They go by its time, so that a refit finds the same.

    The near ones come more often, as they differ most from each other.
    """
    horizons = np.array(signals.expansion.horizons or [signals.expansion.horizon])
    if len(horizons) == (repeats := _repeats(signals)):
        return np.broadcast_to(horizons, (signals.table.rows, len(horizons)))
    turn = np.rint(np.nan_to_num(signals.moments) / signals.step) * _GOLDEN % 1
    shares = np.cumsum(1 / (np.arange(len(horizons)) + MOST_HORIZONS_A_ROW))
    draws = (turn[:, None] + np.arange(repeats)) / repeats
    return horizons[np.searchsorted(shares / shares[-1], draws)]
