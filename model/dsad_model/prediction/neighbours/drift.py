"""A device's readings beside what each neighbour, and its model, expect of them."""

from typing import Literal, NamedTuple

import numpy as np

from dsad_model.prediction.band import NORMAL_WIDTH, Band
from dsad_model.prediction.neighbours.blend import BlendPredictor, ModelQuantiles
from dsad_readings.times.times import RowChoice
from dsad_solver.arrays import Array
from dsad_solver.faults.drift import CLEARING, FAR, VERY_FAR, DriftKind, departure

Against = Literal["neighbours", "model"]


class DeviceHistory(NamedTuple):
    """A device's rows in order of time."""

    band: Band
    values: Array  # of the target
    model: ModelQuantiles
    outcomes: Array  # the target that the model's quantiles are about

    def take(self, rows: RowChoice) -> "DeviceHistory":
        times, quantiles, present = self.model
        model = ModelQuantiles(times[rows], quantiles[rows], None if present is None else present[rows])
        return DeviceHistory(self.band, self.values[rows], model, self.outcomes[rows])

    def errors(self, quantiles: Array, spread: float) -> Array:
        """In widths of the band."""
        widths = Band(self.band.tau, usual_width=NORMAL_WIDTH * spread).widths(quantiles)
        return np.asarray((self.values - quantiles.mean(axis=1)) / widths)


class DriftVerdict(NamedTuple):
    kind: DriftKind | None
    against: Against
    is_calm: bool  # no drift is even on its way, here or next door, so it is safe to learn
    outvoted: tuple[str, ...]  # neighbours that have parted from this device, though it is sound


def expected_by_each(predictor: BlendPredictor, times: Array) -> dict[str, tuple[Array, float]]:
    """Each neighbour's quantiles of this device's readings, and the usual spread of their errors."""
    if (mixture := predictor.blend.alone) is None:
        return {}
    sources = predictor.sources(mixture.neighbours, times)
    return {
        mixture.neighbours[fit.places[0]]: (
            mixture.by(fit, sources.take(slice(None), fit.places)),
            fit.spread,
        )
        for fit in mixture.fits
        if len(fit.places) == 1
    }


def judge(
    predictor: BlendPredictor, latest: DeviceHistory, standing: DriftVerdict | None
) -> DriftVerdict | None:
    """None unless two witnesses have seen enough of the `latest` rows."""
    blend, scores = predictor.blend, {}
    for name, (quantiles, spread) in expected_by_each(predictor, latest.model.times).items():
        witness = blend.witnesses.get(name)
        if witness and (found := witness.usual.scores(latest.errors(quantiles, spread))) is not None:
            scores[name] = found
    own = []
    if witness := blend.model_witness:
        found = witness.usual.scores(latest.errors(latest.model.quantiles, witness.spread))
        own = [] if found is None else [found]
    if len(votes := [*scores.values(), *own]) < 2:
        return None
    flagged = standing.against if standing and standing.kind else None
    if kind := departure(votes, FAR * (CLEARING if flagged == "neighbours" else 1)):
        return DriftVerdict(kind, "neighbours", False, ())
    # Neighbours that drift together vouch for each other, but not beyond any weather that the model has met.
    if kind := departure(own, VERY_FAR * (CLEARING if flagged == "model" else 1)):
        return DriftVerdict(kind, "model", False, ())
    outvoted = tuple(name for name, found in scores.items() if departure([found], VERY_FAR))
    return DriftVerdict(None, "neighbours", not (outvoted or departure(votes, FAR / 2)), outvoted)
