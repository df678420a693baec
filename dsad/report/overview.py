"""What is said about a model of many terms: all τ together, and features in place of coefficients."""

from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np

from dsad.report import contents
from dsad.report.contents import ABSENT, Grid, count, number, percent
from dsad.report.excerpt import Excerpt
from dsad_errors.wording import listing
from dsad_model.document import Model
from dsad_model.effects import Effect
from dsad_model.terms.factors import TIMES
from dsad_readings.times.times import iso_text

_BARS = "▁▂▃▄▅▆▇█"
_SKETCH_POINTS = 13
_MOST_PARTNERS = 3


def levels(model: Model) -> Grid:
    rows = [
        [
            f"{fit.tau:g}",
            number(fit.loss),
            number(fit.constant_loss),
            percent(fit.coverage),
            f"{sum(map(bool, fit.coefficients.values()))} of {len(fit.coefficients)}",
            number(fit.lambda_, 2),
        ]
        for fit in model.fits
    ]
    notes = _stalls(model)
    if model.corrections:
        notes.append(
            f"{len(model.corrections)} of {count(len(model.devices), 'device')} add a correction of "
            "their own."
        )
    if bounds := model.bounds:
        ends = [
            f"{word} {number(end)}"
            for word, end in (("at least", bounds.low), ("at most", bounds.high))
            if end is not None
        ]
        notes.append(f"Predictions are {' and '.join(ends)}.")
    return Grid(["tau", "pinball loss", "of a constant", "at or below", "terms", "lambda"], rows, notes)


def _stalls(model: Model) -> list[str]:
    stalled = listing(f"{fit.tau:g}" for fit in model.fits if not fit.converged)
    return [f"NOT CONVERGED at tau {stalled}."] if stalled and model.schedule == "auto" else []


def cautions(model: Model) -> list[str]:
    return [*_stalls(model), *model.warnings]


def middle_level(model: Model) -> int:
    return int(np.abs(np.subtract(model.tau, 0.5)).argmin())


def features(model: Model, effects: Sequence[Effect]) -> Grid:
    rows, at = [], middle_level(model)
    for effect in effects:
        curve = np.array(effect.curves[at])
        first, last = (
            each if isinstance(each, str) else number(each, 3) for each in (effect.x[0], effect.x[-1])
        )
        rows.append(
            [
                effect.name + " *" * effect.has_past,
                number(fmean(effect.importance), 3),
                _sketch(curve) if effect.has_curve else "",
                f"{first} to {last}",
                f"{number(float(curve.min()), 3)} to {number(float(curve.max()), 3)}"
                if effect.has_curve
                else "",
                listing(partners(effect)[:_MOST_PARTNERS]),
            ]
        )
    notes = [
        f"Importance is the spread that a feature adds by itself, in the units of {model.target}. Curves are "
        f"for tau {model.tau[at]:g}, with the other features at their median."
    ]
    if any(effect.has_past for effect in effects):
        notes.append("* Its past counts too.")
    if changing := [each.name for each in effects if each.has_past and not each.has_curve]:
        notes.append(f"Through their changes, not their level, and so without a curve: {listing(changing)}.")
    if unused := [name for name in model.features if name not in {effect.name for effect in effects}]:
        notes.append(f"No effect: {listing(unused)}.")
    return Grid(["feature", "importance", "curve", "over", "adds", "also with"], rows, notes)


def partners(effect: Effect) -> list[str]:
    """The features that it is multiplied with, the most important first."""
    products = sorted(effect.together, key=lambda name: -effect.together[name])
    return list(dict.fromkeys(name for each in products for name in each.split(TIMES) if name != effect.name))


def _sketch(curve: np.ndarray) -> str:
    if not np.ptp(curve):
        return ""
    points = curve[np.unique(np.linspace(0, len(curve) - 1, _SKETCH_POINTS).round().astype(int))]
    return "".join(
        _BARS[height]
        for height in ((points - curve.min()) / np.ptp(curve) * (len(_BARS) - 1)).round().astype(int)
    )


def holdout(model: Model) -> Grid:
    """Losses are averaged over τ."""
    scores = {}
    for device, first in (model.fits[0].holdout or {}).items():
        own = [(fit.holdout or {})[device] for fit in model.fits]
        alone = None if first.local_loss is None else fmean(score.local_loss or 0.0 for score in own)
        naive = None if first.naive_loss is None else fmean(score.naive_loss or 0.0 for score in own)
        scores[device] = first.model_copy(
            update={"loss": fmean(score.loss for score in own), "local_loss": alone, "naive_loss": naive}
        )
    grid = contents.holdout(scores)
    if len(model.fits) == 1:
        return grid
    rows = [
        [*row[:5], percent(score.band_coverage)]
        for row, score in zip(grid.rows, scores.values(), strict=True)
    ]
    return Grid([*grid.header[:5], "in band"], rows, [*grid.notes, *contents.band_coverage(model)])


def forecasts(model: Model, excerpts: Mapping[str, Excerpt]) -> Grid:
    rows = [
        [device, ABSENT if np.isnan(own.due[0]) else iso_text(own.due[0]), *map(number, own.forecast)]
        for device, own in excerpts.items()
        if own.forecast
    ]
    header = ["device", "forecast for", *(f"tau {tau:g}" for tau in model.tau)]
    return Grid(header, rows, ["Each is made at the device's latest whole reading."])


def grids(model: Model, effects: Sequence[Effect], excerpts: Mapping[str, Excerpt]) -> list[Grid]:
    return [
        each
        for each in (levels(model), features(model, effects), holdout(model), forecasts(model, excerpts))
        if each.rows
    ]
