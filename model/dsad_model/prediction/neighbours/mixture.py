"""Quantiles from a few neighbours' readings, with a fit of its own for each set of them that is heard."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from dsad_readings.times.durations import DAY
from dsad_solver.arrays import Array, Mask

MOST_NEIGHBOURS = 3  # a fourth did not help on held-out rows, and doubles the fits


class Learnt(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Views(NamedTuple):
    """What each source makes of the target at some rows, on this device's scale."""

    times: Array
    readings: Array  # rows × neighbours; NaN where one is silent
    changes: Array  # the same, since a step before; zero if that is not known
    model: Array | None  # rows × τ, unless the neighbours stand alone

    def take(self, rows: Mask | slice, neighbours: Sequence[int]) -> "Views":
        readings, changes = (each[rows][:, neighbours] for each in (self.readings, self.changes))
        return Views(self.times[rows], readings, changes, None if self.model is None else self.model[rows])

    @property
    def centre(self) -> Array:
        return np.asarray((self.readings if self.model is None else self.model).mean(axis=1))

    @property
    def dissent(self) -> Array:
        """How far each neighbour is from the median of all sources."""
        sources = self.readings if self.model is None else np.column_stack([self.readings, self.centre])
        return np.asarray(np.abs(self.readings - np.nanmedian(sources, axis=1, keepdims=True)))

    def terms(self, level: float, is_daily: bool) -> Array:
        """All but the first are in the target's unit, and zero leaves the `centre` as it is.

        The sorted gaps let a fit take a median, and widen its band where the sources disagree.
        """
        centre = self.centre[:, None]
        gaps, height = self.readings - centre, centre - level
        ranked = np.sort(np.column_stack([gaps, np.zeros(len(gaps))]))
        columns = [np.ones(len(gaps)), height, gaps, np.abs(gaps), ranked, self.changes.mean(axis=1)]
        if self.model is not None:
            columns += [
                self.model - centre,
                self.readings.clip(self.model[:, :1], self.model[:, -1:]) - centre,
            ]
        elif is_daily:  # the model would have known the time of day
            angle = 2 * np.pi * (self.times % DAY / DAY)
            cycle = np.column_stack([np.sin(angle), np.cos(angle)])
            columns += [cycle * height, cycle * level]
        return np.column_stack(columns)


class SetFit(Learnt):
    places: list[int] = Field(min_length=1, description="Of its neighbours among the mixture's")
    coefficients: list[list[float]] = Field(description="Terms × τ")
    spread: float = Field(gt=0, description="Of its errors, as a standard deviation")


class Mixed(NamedTuple):
    quantiles: Array  # NaN where no neighbour counts
    spreads: Array  # infinite there
    used: Mask  # rows × neighbours


class Mixture(Learnt):
    neighbours: list[str] = Field(min_length=1, max_length=MOST_NEIGHBOURS, description="The best first")
    limits: list[float] = Field(description="Further than this from the other sources, one counts as silent")
    level: float
    is_daily: bool
    fits: list[SetFit] = Field(min_length=1, description="The first whose neighbours are all heard is used")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        known = sets_of(len(self.neighbours))
        if len(self.limits) != len(self.neighbours) or any(fit.places not in known for fit in self.fits):
            raise ValueError("its limits and fits do not match its neighbours")
        return self

    def fits_model(self, levels: int, has_model: bool) -> bool:
        zeros = np.zeros((1, len(self.neighbours)))
        views = Views(np.zeros(1), zeros, zeros, np.zeros((1, levels)) if has_model else None)
        return all(
            [len(row) for row in fit.coefficients]
            == [levels] * views.take(slice(None), fit.places).terms(self.level, self.is_daily).size
            for fit in self.fits
        )

    def mixed(self, views: Views) -> Mixed:
        is_heard, rows = views.dissent <= self.limits, len(views.times)
        levels = len(self.fits[0].coefficients[0])
        found = Mixed(np.full((rows, levels), np.nan), np.full(rows, np.inf), np.zeros_like(is_heard))
        is_open = np.ones(rows, np.bool_) if views.model is None else ~np.isnan(views.centre)
        for fit in self.fits:
            own = is_open & is_heard[:, fit.places].all(axis=1)
            found.quantiles[own], found.spreads[own] = self.by(fit, views.take(own, fit.places)), fit.spread
            found.used[:, fit.places] |= own[:, None]
            is_open &= ~own
        return found

    def by(self, fit: SetFit, views: Views) -> Array:
        """`views` has just the fit's neighbours."""
        terms = views.terms(self.level, self.is_daily)
        return np.sort(views.centre[:, None] + terms @ np.array(fit.coefficients))


def sets_of(count: int) -> list[list[int]]:
    """The largest first."""
    return [list(each) for size in range(count, 0, -1) for each in combinations(range(count), size)]
