"""What one device has learned of its neighbours. It stays on that device, beside the shared model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from dsad_errors.wording import suggest
from dsad_model.prediction.neighbours.mixture import Learnt, Mixed, Mixture, Views
from dsad_readings.series import TargetSeries, readings_at
from dsad_solver.arrays import Array
from dsad_solver.faults.departure import Agreeing


class Likeness(Learnt):
    """Puts a neighbour's readings on this device's scale."""

    factor: float
    offset: float
    step: float = Field(gt=0, description="Seconds between its readings")


class Witness(Learnt):
    spread: float = Field(gt=0)
    usual: Agreeing

    @model_validator(mode="after")
    def _has_scatter(self) -> Self:
        if min(self.usual.scatters) <= 0:
            raise ValueError("its scatters must be above zero")
        return self


class Blend(Learnt):
    step: float = Field(ge=0, description="Seconds between this device's readings")
    likeness: dict[str, Likeness] = Field(description="Of each neighbour that helps")
    ignored: list[str] = Field(default=[], description="Those that do not, or too little is known of")
    with_model: Mixture | None = Field(default=None, description="For the nearest horizon")
    alone: Mixture | None = Field(default=None, description="For the present, where the model is no help")
    witnesses: dict[str, Witness] = Field(default={}, description="Neighbours that can tell of drift")
    model_witness: Witness | None = None

    @model_validator(mode="after")
    def _knows_its_neighbours(self) -> Self:
        used = {name for each in (self.with_model, self.alone) if each for name in each.neighbours}
        if unknown := used - self.likeness.keys():
            raise ValueError(f"it has no likeness of {min(unknown)!r}")
        return self

    def fits_model(self, levels: int) -> bool:
        mixtures = ((self.with_model, True), (self.alone, False))
        return all(each.fits_model(levels, has_model) for each, has_model in mixtures if each)


class Expectation(NamedTuple):
    """What the model says at some rows."""

    times: Array
    quantiles: Array
    present: Array | None  # the target at each, if the quantiles are of a later time


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A device's blend, with the readings that it has of its neighbours. One that is absent is silent."""

    blend: Blend
    heard: Mapping[str, TargetSeries]

    def views(self, names: Sequence[str], times: Array) -> Views:
        now, before = np.full((2, len(times), len(names)), np.nan)
        for place, name in enumerate(names):
            like, series, step = (
                self.blend.likeness[name],
                self.heard.get(name, TargetSeries()),
                self.blend.step,
            )
            for own, lag in ((now, 0), (before, max(step, like.step))):
                own[:, place] = like.offset + like.factor * readings_at(series, times - lag, step, like.step)
        return Views(times, now, np.nan_to_num(now - before), None)

    def views_beside(self, names: Sequence[str], model: Expectation) -> Views:
        """For a forecast, a neighbour tells how far it is from this device now."""
        views = self.views(names, model.times)._replace(model=model.quantiles)
        if model.present is None:
            return views
        return views._replace(readings=views.readings + (views.centre - model.present)[:, None])

    def alone(self, times: Array, levels: int) -> Mixed:
        if (mixture := self.blend.alone) is None:
            return self._nothing(len(times), levels)
        return self._by_likeness(mixture, mixture.mixed(self.views(mixture.neighbours, times)))

    def improved(self, model: Expectation, spread: float, doubts: Array) -> Mixed:
        """`spread` is that of the model's usual errors, and `doubts` are variances that its gaps add."""
        found = self._nothing(*model.quantiles.shape)
        if mixture := self.blend.with_model:
            found = self._by_likeness(mixture, mixture.mixed(self.views_beside(mixture.neighbours, model)))
        is_blank = np.isnan(model.quantiles[:, 0])
        if model.present is None and len(unsure := np.flatnonzero(is_blank | (doubts > 0))):
            alone = self.alone(model.times[unsure], model.quantiles.shape[1])
            usual = np.minimum(found.spreads[unsure], spread)
            # The more that a blend gains on the model, the less of the model's doubt it inherits.
            variances = usual**2 + (usual / spread) ** 2 * doubts[unsure]
            is_better = is_blank[unsure] | (alone.spreads**2 < variances)
            for own, theirs in zip(found, alone, strict=True):
                own[unsure[is_better]] = theirs[is_better]
        return found

    def cautions(self, times: Array) -> Iterator[str]:
        """About readings that were given, and are of no use at these times."""
        known = [*self.blend.likeness, *self.blend.ignored]
        for name in self.heard:
            if name not in known:
                yield f"{name!r} was no neighbour in the fit, so it is not used.{suggest(name, known)}"
            elif (
                name in self.blend.likeness
                and len(times) > 1
                and np.isnan(self.views([name], times).readings).all()
            ):
                yield f"neighbour {name!r} has no reading at the time of any of these rows"

    def _nothing(self, rows: int, levels: int) -> Mixed:
        unused = np.zeros((rows, len(self.blend.likeness)), np.bool_)
        return Mixed(np.full((rows, levels), np.nan), np.full(rows, np.inf), unused)

    def _by_likeness(self, mixture: Mixture, mixed: Mixed) -> Mixed:
        """With a column of `used` for each of the blend's neighbours."""
        used = self._nothing(*mixed.quantiles.shape).used
        used[:, [list(self.blend.likeness).index(name) for name in mixture.neighbours]] = mixed.used
        return mixed._replace(used=used)
