"""What is said about a model, as sentences and tables of text that the terminal and the report both show."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from dsad.report.excerpt import Excerpt
from dsad_errors.wording import listing
from dsad_model.document import Fit, Model
from dsad_model.effects import Effect
from dsad_model.prediction.forecast import central_level
from dsad_readings.times.times import iso_text

ABSENT = "-"
INTERCEPT = "(intercept)"
_MOST_TERMS_WITH_ZEROS, _MOST_NAMES = 40, 100
_FITTED_ROWS = "These figures are from the rows that were fitted, and so flatter the model."
_BARS, _SKETCH_POINTS = "▁▂▃▄▅▆▇█", 13


class Grid(NamedTuple):
    """A table whose first column names its rows, with sentences to go below it."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    tau: float | None = None  # if it is about one level only


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return ABSENT
    if 10**digits <= abs(value) + 0.5 < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"  # adding zero turns -0 into 0


def percent(share: float | None) -> str:
    return ABSENT if share is None else f"{share:.1%}"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}" if amount == 1 else f"{amount:,} {noun}s"


def subject(model: Model) -> str:
    lead = (
        count(int(model.horizon), "reading") if model.horizon and model.horizon.isdecimal() else model.horizon
    )
    return f"{model.target} {lead} ahead" if lead else model.target


def headline(model: Model) -> str:
    return (
        f"{subject(model)} from {count(model.rows, 'row')} on {count(len(model.devices), 'device')}: "
        f"{count(model.rounds, 'round')}, message depth {model.message_depth:,}, "
        f"{model.bytes_sent / 1000:,.0f} kB sent"
    )


def data_notes(model: Model) -> Iterator[str]:
    """Which columns and rows went into the model, and why the others did not."""
    yield f"Features: {listing(model.features)}"
    for why in dict.fromkeys(model.left_out.values()):
        yield f"Left out: {listing(name for name, own in model.left_out.items() if own == why)} ({why})"
    if model.is_plain:
        yield from (f"Baseline of {name}: {levels[0]}" for name, levels in model.levels.items())
    reasons = listing(f"{why}: {rows:,}" for why, rows in Counter(model.dropped).most_common())
    held = sum(score.rows for score in (model.fits[0].holdout or {}).values())
    held_back, why = f"{held:,} held back, " if held else "", f" ({reasons})" if reasons else ""
    yield f"Rows: {model.rows:,} used, {held_back}{model.rows_dropped:,} dropped{why}"


def sections(
    model: Model, effects: Sequence[Effect], excerpts: Mapping[str, Excerpt]
) -> dict[str, list[Grid]]:
    """Every table. A plain model has one of coefficients for each τ. Hinges and lags would tell people
    nothing, so any other model has one of features.
    """
    if not model.is_plain:
        causes, groups = [_features(model, effects)], [model.fits]
    else:
        causes, groups = [coefficients(model, fit) for fit in model.fits], [[fit] for fit in model.fits]
    return {
        "fit": [levels(model), *(grid for fit in model.fits for grid in _paper_checks(fit))],
        "causes": causes,
        "holdout": [_holdout(model, fits) for fits in groups if fits[0].holdout],
        "horizons": list(_by_horizon(model, excerpts)),
        "forecast": [_forecasts(model, excerpts)] if model.horizon and excerpts else [],
    }


def outcome(model: Model) -> str:
    gap = f"(gap {max(fit.gap for fit in model.fits):.1e})"
    if model.schedule == "paper":
        return f"Ran {count(model.rounds, 'round')} of the paper schedule {gap}."
    stalled = listing(f"{fit.tau:g}" for fit in model.fits if not fit.converged)
    return f"NOT CONVERGED at tau {stalled} {gap}." if stalled else f"Converged {gap}."


def levels(model: Model) -> Grid:
    """How each τ was fitted, and how well."""
    rows, first = [], model.fits[0]
    for fit in model.fits:
        scores = number(fit.loss), number(fit.constant_loss), percent(fit.coverage)
        terms = f"{sum(map(bool, fit.coefficients.values()))} of {len(fit.coefficients)}"
        rows.append([f"{fit.tau:g}", *scores, terms, number(fit.lambda_)])
    gamma = "" if first.gamma is None else f" (gamma {first.gamma:g})"
    notes = [
        f"{outcome(model)} Penalty: {first.penalty}{gamma}{', with lambda chosen by BIC' * bool(first.path)}."
    ]
    notes.append(_FITTED_ROWS + " --holdout 0.2 also scores held-back rows." * (not first.holdout))
    if own := len(model.corrections):
        notes.append(f"{own} of {count(len(model.devices), 'device')} add a correction of their own.")
    ends = zip(("at least", "at most"), model.bounds.ends if model.bounds else (), strict=False)
    if limits := [f"{words} {number(end)}" for words, end in ends if np.isfinite(end)]:
        notes.append(f"Predictions are {' and '.join(limits)}.")
    return Grid(["tau", "pinball loss", "of a constant", "at or below", "terms", "lambda"], rows, notes)


def _paper_checks(fit: Fit) -> Iterator[Grid]:
    """The conditions of the paper's Theorem 1, and the KKT residuals. The auto schedule has neither."""
    if theorem := fit.theorem:
        rows = [[name, "yes" if holds else "no"] for name, holds in theorem.conditions.items()]
        verdict = (
            f"Theorem 1 {'applies' if theorem.satisfied else 'does not apply'}: "
            f"omega {number(theorem.omega)} (it needs more than {number(theorem.omega_bound)}), "
            f"c {number(theorem.c)}, d {number(theorem.d)}, beta {number(theorem.beta)}."
        )
        yield Grid(["condition of Theorem 1", "met"], rows, [verdict], fit.tau)
    if fit.kkt:
        yield Grid(
            ["KKT residual", "largest"], [[name, f"{size:.1e}"] for name, size in fit.kkt], (), fit.tau
        )


def coefficients(model: Model, fit: Fit) -> Grid:
    rows, notes = [], []
    for term in model.terms:
        if value := fit.coefficients[term]:
            interval = " to ".join(map(number, fit.intervals.get(term) or ())) or ABSENT
            rows.append([term, number(value), number(fit.standard_errors.get(term), 2), interval])
        elif len(fit.coefficients) <= _MOST_TERMS_WITH_ZEROS:
            rows.append([term, "0", "", ""])
    if hidden := len(fit.coefficients) - len(rows):
        notes.append(f"Not shown: {count(hidden, 'coefficient')} of exactly 0.")
    if method := fit.standard_errors_method:
        notes.append(f"Standard errors are from {method}: {fit.effective_rows or 0:,} effective rows.")
    if fit.standard_errors_reason:
        notes.append(f"Standard errors are missing: {fit.standard_errors_reason}")
    rows.append([INTERCEPT, number(fit.intercept), number(fit.intercept_standard_error, 2), ""])
    return Grid(["term", "coefficient", "std. error", "95% interval"], rows, notes, fit.tau)


def _features(model: Model, effects: Sequence[Effect]) -> Grid:
    rows, central = [], central_level(model.tau)
    for effect in effects:
        curve = np.array(effect.curves[central])
        sketch, adds = (_sketch(curve), _span(curve.min(), curve.max())) if effect.has_curve else ("", "")
        name, importance = effect.name + " *" * effect.has_past, number(fmean(effect.importance), 3)
        rows.append(
            [name, importance, sketch, _span(effect.x[0], effect.x[-1]), adds, listing(effect.partners[:3])]
        )
    notes = [
        f"Importance is the spread that a feature adds by itself, in the units of {model.target}. Curves are "
        f"for tau {model.tau[central]:g}, with the other features at their median."
    ]
    if any(effect.has_past for effect in effects):
        notes.append("* Its past counts too.")
    if changing := [each.name for each in effects if each.has_past and not each.has_curve]:
        notes.append(f"Through their changes, not their level, and so without a curve: {listing(changing)}.")
    if unused := [name for name in model.features if name not in {effect.name for effect in effects}]:
        notes.append(f"No effect: {listing(unused)}.")
    return Grid(["feature", "importance", "curve", "over", "adds", "also with"], rows, notes)


def _span(*ends: float | str) -> str:
    return " to ".join(end if isinstance(end, str) else number(end, 3) for end in ends)


def _sketch(curve: np.ndarray) -> str:
    points = curve[np.unique(np.linspace(0, len(curve) - 1, _SKETCH_POINTS).round().astype(int))]
    heights = np.interp(points, [curve.min(), curve.max()], [0, len(_BARS) - 1])
    return "".join(_BARS[round(height)] for height in heights) if np.ptp(curve) else ""


def _holdout(model: Model, fits: Sequence[Fit]) -> Grid:
    """Each device's losses, averaged over these fits, and the coverage of the one fit or of their band."""
    rows, wins, scores = [], [], fits[0].holdout or {}
    for device, first in scores.items():
        own = [(fit.holdout or {})[device] for fit in fits]
        losses = zip(*((each.loss, each.local_loss, each.naive_loss) for each in own), strict=True)
        loss, alone, naive = (None if None in each else fmean(each) for each in losses)
        shares = [first.band_coverage] if len(fits) > 1 else [first.coverage, first.local_coverage]
        rows.append([device, f"{first.rows:,}", *map(number, (loss, alone, naive)), *map(percent, shares)])
        wins += [] if loss is None or alone is None else [loss < alone]
    notes = [
        f"On held-back rows the network's model has the lower loss on {sum(wins)} of "
        f"{count(len(wins), 'device')}; 'alone' is a model of that device's rows only, and 'naive' the best "
        "of its usual values, its rhythms and its last reading."
    ] * bool(wins)
    bands = [(each.band_coverage, each.rows) for each in scores.values() if each.band_coverage is not None]
    if bands and fits[-1] is model.fits[-1]:
        (inside, weights), low, high = zip(*bands, strict=True), model.tau[0], model.tau[-1]
        notes.append(
            f"The band from tau {low:g} to {high:g} holds {fmean(inside, weights):.1%} of the held-back rows "
            f"(aim {high - low:.1%}; by device {min(inside):.1%} to {max(inside):.1%})."
        )
    notes += ["These mix all horizons."] * (len(model.horizons) > 1) + left_out(model, scores, "Too few rows")
    coverage, tau = (["in band"], None) if len(fits) > 1 else (["coverage", "coverage alone"], fits[0].tau)
    return Grid(["device", "held back", "loss", "loss alone", "naive loss", *coverage], rows, notes, tau)


def _by_horizon(model: Model, excerpts: Mapping[str, Excerpt]) -> Iterator[Grid]:
    """The devices together. With one horizon, the other tables say it all."""
    rows, scored = [], [name for name, own in excerpts.items() if own.scores]
    for horizon in model.horizons if len(model.horizons) > 1 else ():
        if sums := [own.scores[horizon] for own in excerpts.values() if horizon in own.scores]:
            readings, loss, naive, inside = np.sum(sums, axis=0)
            shares = [number(loss / readings), number(naive / readings), percent(inside / readings)]
            rows.append([horizon, f"{readings:,.0f}", *shares])
    if rows:
        origin = "These figures are from held-back rows." if model.fits[0].holdout else _FITTED_ROWS
        note = f"{origin} They are of each device's latest readings, and without neighbours."
        header = ["horizon", "readings", "loss", "naive loss", *["in band"] * (len(model.tau) > 1)]
        yield Grid(header, [row[: len(header)] for row in rows], [note, *left_out(model, scored)])


def left_out(model: Model, shown: Collection[str], words: str = "Left out") -> list[str]:
    others = [name for name in model.devices if name not in shown]
    return [f"{words}: {listing(others, _MOST_NAMES)}."] if others else []


def _forecasts(model: Model, excerpts: Mapping[str, Excerpt]) -> Grid:
    rows, nearest = [], f", and is for the nearest horizon, {model.horizons[0]}" * (len(model.horizons) > 1)
    notes = [f"Each is made at the device's latest reading{nearest}."]
    for device, own in excerpts.items():
        if isinstance(forecast := own.forecast, str):
            notes.append(f"{device}: {forecast}")
        else:
            time = ABSENT if np.isnan(forecast.times[0]) else iso_text(forecast.times[0])
            rows.append([device, time, *map(number, forecast.quantiles[0])])
    return Grid(
        ["device", "forecast for", *(f"tau {tau:g}" for tau in model.tau)],
        rows,
        notes + left_out(model, excerpts),
    )
