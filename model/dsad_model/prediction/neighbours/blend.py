"""A device's quantiles, improved by its neighbours' readings.

It is stacking (Wolpert, 1992): small quantile regressions on the model's quantiles and those readings, one
for each set of neighbours that may be heard. The `Blend` that holds them stays on the device.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from dsad_errors.wording import suggest
from dsad_readings.series import TargetSeries, readings_at
from dsad_readings.times.durations import DAY
from dsad_solver.arrays import Array, Mask

MOST_NEIGHBOURS = 3  # a fourth did not help on held-out rows, and doubles the fits


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Sources(NamedTuple):
    """What each source makes of the target at some rows, on this device's scale."""

    times: Array
    readings: Array  # rows × neighbours; NaN where one is silent
    changes: Array  # the same, since a step before; zero if that is not known
    model: Array | None  # rows × τ, unless the neighbours stand alone

    def take(self, rows: Mask | slice, neighbours: Sequence[int]) -> "Sources":
        readings, changes = (each[rows][:, neighbours] for each in (self.readings, self.changes))
        return Sources(self.times[rows], readings, changes, None if self.model is None else self.model[rows])

    @property
    def centre(self) -> Array:
        return np.asarray((self.readings if self.model is None else self.model).mean(axis=1))

    @property
    def deviations(self) -> Array:
        """How far each neighbour is from the median of all sources."""
        sources = self.readings if self.model is None else np.column_stack([self.readings, self.centre])
        sources = np.where(np.isnan(sources).all(axis=1, keepdims=True), 0.0, sources)  # or NumPy warns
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
            within_band = self.readings.clip(self.model[:, :1], self.model[:, -1:])
            columns += [self.model - centre, within_band - centre]
        elif is_daily:  # the model would have known the time of day
            angle = 2 * np.pi * (self.times % DAY / DAY)
            cycle = np.column_stack([np.sin(angle), np.cos(angle)])
            columns += [cycle * height, cycle * level]
        return np.column_stack(columns)


class SetFit(_Stored):
    places: list[int] = Field(min_length=1, description="Of its neighbours among the mixture's")
    coefficients: list[list[float]] = Field(description="Terms × τ")
    spread: float = Field(gt=0, description="Of its errors, as a standard deviation")


class Mixed(NamedTuple):
    quantiles: Array  # NaN where no neighbour counts
    spreads: Array  # infinite there
    used: Mask  # rows × neighbours

    @classmethod
    def empty(cls, rows: int, levels: int, neighbours: int) -> Self:
        return cls(
            np.full((rows, levels), np.nan), np.full(rows, np.inf), np.zeros((rows, neighbours), np.bool_)
        )


class Mixture(_Stored):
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
        sources = Sources(np.zeros(1), zeros, zeros, np.zeros((1, levels)) if has_model else None)
        return all(
            [len(row) for row in fit.coefficients]
            == [levels] * sources.take(slice(None), fit.places).terms(self.level, self.is_daily).size
            for fit in self.fits
        )

    def mixed(self, sources: Sources, names: list[str]) -> Mixed:
        """`used` gets a column for each of `names`."""
        is_heard, rows = sources.deviations <= self.limits, len(sources.times)
        found = Mixed.empty(rows, len(self.fits[0].coefficients[0]), len(names))
        is_open = np.ones(rows, np.bool_) if sources.model is None else ~np.isnan(sources.centre)
        for fit in self.fits:
            own = is_open & is_heard[:, fit.places].all(axis=1)
            found.quantiles[own], found.spreads[own] = self.by(fit, sources.take(own, fit.places)), fit.spread
            found.used[:, [names.index(self.neighbours[place]) for place in fit.places]] |= own[:, None]
            is_open &= ~own
        return found

    def by(self, fit: SetFit, sources: Sources) -> Array:
        """`sources` has just the fit's neighbours."""
        terms = sources.terms(self.level, self.is_daily)
        return np.sort(sources.centre[:, None] + terms @ np.array(fit.coefficients))


def sets_of(count: int) -> list[list[int]]:
    """The largest first."""
    return [list(each) for size in range(count, 0, -1) for each in combinations(range(count), size)]


class Rescaling(_Stored):
    """Puts a neighbour's readings on this device's scale."""

    factor: float
    offset: float
    step: float = Field(gt=0, description="Seconds between its readings")


class Blend(_Stored):
    step: float = Field(ge=0, description="Seconds between this device's readings")
    likeness: dict[str, Rescaling] = Field(description="Of each neighbour that helps")
    ignored: list[str] = Field(default=[], description="Those that do not, or too little is known of")
    with_model: Mixture | None = Field(default=None, description="For the nearest horizon")
    alone: Mixture | None = Field(default=None, description="For the present, where the model is no help")

    @model_validator(mode="after")
    def _knows_its_neighbours(self) -> Self:
        used = {name for each in (self.with_model, self.alone) if each for name in each.neighbours}
        if unknown := used - self.likeness.keys():
            raise ValueError(f"it has no likeness of {min(unknown)!r}")
        return self

    def fits_model(self, levels: int) -> bool:
        mixtures = ((self.with_model, True), (self.alone, False))
        return all(each.fits_model(levels, has_model) for each, has_model in mixtures if each)


class ModelQuantiles(NamedTuple):
    """What the model says at some rows."""

    times: Array
    quantiles: Array
    present: Array | None  # the target at each, if the quantiles are of a later time


@dataclass(frozen=True, eq=False)
class BlendPredictor:
    """A device's blend, with the readings that it has of its neighbours. One that is absent is silent."""

    blend: Blend
    heard: Mapping[str, TargetSeries]

    def sources(self, names: Sequence[str], times: Array) -> Sources:
        now, before = np.full((2, len(times), len(names)), np.nan)
        step = self.blend.step
        for place, name in enumerate(names):
            like, series = self.blend.likeness[name], self.heard.get(name, TargetSeries())
            for own, lag in ((now, 0), (before, max(step, like.step))):
                own[:, place] = like.offset + like.factor * readings_at(series, times - lag, step, like.step)
        return Sources(times, now, np.nan_to_num(now - before), None)

    def sources_beside(self, names: Sequence[str], model: ModelQuantiles) -> Sources:
        """With the model as a source. Each neighbour shifts a forecast by its present gap to this device."""
        sources = self.sources(names, model.times)._replace(model=model.quantiles)
        if model.present is None:
            return sources
        return sources._replace(readings=sources.readings + (sources.centre - model.present)[:, None])

    def alone(self, times: Array, levels: int) -> Mixed:
        if (mixture := self.blend.alone) is None:
            return Mixed.empty(len(times), levels, len(self.blend.likeness))
        return mixture.mixed(self.sources(mixture.neighbours, times), list(self.blend.likeness))

    def improved(self, model: ModelQuantiles, spread: float, imputed: Array) -> Mixed:
        """`spread` is that of the model's usual errors, and `imputed` the variance that filled gaps add."""
        rows, levels = model.quantiles.shape
        found = Mixed.empty(rows, levels, len(self.blend.likeness))
        if mixture := self.blend.with_model:
            found = mixture.mixed(self.sources_beside(mixture.neighbours, model), list(self.blend.likeness))
        is_blank = np.isnan(model.quantiles[:, 0])
        if model.present is None and len(unsure := np.flatnonzero(is_blank | (imputed > 0))):
            alone = self.alone(model.times[unsure], levels)
            usual = np.minimum(found.spreads[unsure], spread)
            # The more that a blend gains on the model, the less of that variance it inherits.
            variances = usual**2 + (usual / spread) ** 2 * imputed[unsure]
            is_better = is_blank[unsure] | (alone.spreads**2 < variances)
            for own, theirs in zip(found, alone, strict=True):
                own[unsure[is_better]] = theirs[is_better]
        return found

    def cautions(self, times: Array) -> Iterator[str]:
        """About readings that were given, and are of no use at these times."""
        used, known = self.blend.likeness, [*self.blend.likeness, *self.blend.ignored]
        for name in self.heard:
            if name not in known:
                yield f"{name!r} was no neighbour in the fit, so it is not used.{suggest(name, known)}"
            elif name in used and len(times) > 1 and np.isnan(self.sources([name], times).readings).all():
                yield f"neighbour {name!r} has no reading at the time of any of these rows"
