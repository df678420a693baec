"""The figures of a report: λ path, convergence, coverage, curves and bands. Each is HTML, empty
without data.
"""

import numpy as np

from dsad.report.charts import Axis, Chart, Lanes, TimeAxis, utc_text
from dsad.report.contents import count, number, percent
from dsad.report.excerpt import Excerpt
from dsad.report.overview import middle_level, partners
from dsad_errors.wording import listing
from dsad_model.document import Fit, Model, PathPoint
from dsad_model.effects import Effect, with_unit
from dsad_readings.times.times import usual_step
from dsad_solver.arrays import Array

SMALLEST_GAP = 1e-16  # a gap of zero has no place on a log axis
MOST_LANES = 30
LANE_REACH = 0.42


def path_figures(fit: Fit) -> str:
    path = sorted((point for point in fit.path or () if point.lambda_ > 0), key=lambda point: -point.lambda_)
    if not path:
        return ""
    axis = Axis.around("λ", [point.lambda_ for point in path], log=True)
    criterion = Chart("Choice of λ", axis, Axis.around("BIC", [point.bic for point in path]))
    criterion.line([(point.lambda_, point.bic) for point in path], "BIC")
    for point in path:
        criterion.dot(point.lambda_, point.bic, f"λ {number(point.lambda_)}: {len(point.coefficients)} terms")
    _mark_choice(criterion, fit, path)
    return _coefficient_path(fit, path, axis) + criterion.figure(
        "The criterion weighs the loss against the number of terms. Lower is better."
    )


def _coefficient_path(fit: Fit, path: list[PathPoint], axis: Axis) -> str:
    """Each term has a lane of its own, because their units differ."""
    entered = list(dict.fromkeys(term for point in path for term in point.coefficients))
    if not entered:
        return ""
    terms = entered[:MOST_LANES]
    chart = Chart("λ path", axis, Lanes(terms))
    for lane, term in enumerate(terms):
        values = [point.coefficients.get(term, 0.0) for point in path]
        largest = max(map(abs, values)) or 1.0
        curve = [(p.lambda_, lane - LANE_REACH * (v / largest)) for p, v in zip(path, values, strict=True)]
        outline = [(path[0].lambda_, lane), *curve, (path[-1].lambda_, lane)]
        chart.line(outline, term, "area main" if fit.coefficients.get(term) else "area faint")
    _mark_choice(chart, fit, path)
    return chart.figure(
        "Terms in the order in which they enter as λ falls, each on its own scale: positive above its line, "
        f"negative below. Grey ones are 0 in the model.{_only_the_first(len(entered))}"
    )


def _mark_choice(chart: Chart, fit: Fit, path: list[PathPoint]) -> None:
    if path[-1].lambda_ <= fit.lambda_ <= path[0].lambda_:
        chart.mark_x(fit.lambda_, "chosen")


def _only_the_first(lanes: int) -> str:
    return f" These are the first {MOST_LANES} of {lanes:,}." if lanes > MOST_LANES else ""


def convergence_figure(fit: Fit, tolerance: float | None) -> str:
    tolerance = fit.tolerance or tolerance
    points = [(reading.round, max(reading.gap, SMALLEST_GAP)) for reading in fit.history]
    if not points:
        return ""
    rounds, gaps = zip(*points, strict=True)
    chart = Chart(
        "Convergence",
        Axis.around("round", (0, *rounds)),
        Axis.around("gap", (*gaps, tolerance or gaps[0]), log=True),
    )
    chart.line(points, "gap")
    chart.dot(*points[-1], f"round {rounds[-1]}: gap {gaps[-1]:.1e}")
    if tolerance:
        chart.mark_y(tolerance, "tolerance")
    finish = (
        f" The fit ends with {count(fit.finishing_steps, 'interior-point step')}."
        if fit.finishing_steps
        else ""
    )
    return chart.figure(f"The gap measures how far the network still is from its optimum.{finish}")


def coverage_figure(fit: Fit) -> str:
    lanes = {name: (score.coverage, score.local_coverage) for name, score in (fit.holdout or {}).items()}
    caption = (
        "On each device's held-back rows. Dots: the network's model. Rings: a model of that device alone."
    )
    if not lanes:
        if fit.coverage is None:
            return ""
        lanes = {"all fitted rows": (fit.coverage, None)}
        caption = "On the rows that were fitted. With --holdout, each device is scored on rows kept back."
    names = list(lanes)[:MOST_LANES]
    shares = [fit.tau - 0.01, fit.tau + 0.01, *(s for name in names for s in lanes[name] if s is not None)]
    chart = Chart(
        "Coverage", Axis.around("% of rows at or below the fit", [100 * s for s in shares]), Lanes(names)
    )
    chart.mark_x(100 * fit.tau, "aim")
    for lane, name in enumerate(names):
        together, alone = lanes[name]
        if alone is not None:
            chart.dot(100 * alone, lane, f"{name} alone: {percent(alone)}", "ring", radius=6)
        chart.dot(100 * together, lane, f"{name}: {percent(together)}", radius=4)
    return chart.figure(caption + _only_the_first(len(lanes)))


def effect_figure(model: Model, effect: Effect) -> str:
    """Empty for a feature that acts only through changes or products."""
    if not effect.has_curve:
        return ""
    values = [value for curve in effect.curves for value in curve]
    change, central = Axis.around(f"change in {model.target}", values), middle_level(model)
    levels = sorted({0, len(model.fits) - 1, central}, key=lambda at: at == central)
    kinds = {at: "main" if at == central else "lower" if at < central else "upper" for at in levels}
    places = [x for x in effect.x if not isinstance(x, str)]
    if places:
        chart = Chart(effect.name, Axis.around(effect.axis, places), change)
        for at, kind in kinds.items():
            chart.line(list(zip(places, effect.curves[at], strict=True)), f"tau {model.tau[at]:g}", kind)
    else:
        chart = Chart(effect.name, change, Lanes(list(map(str, effect.x[:MOST_LANES]))))
        for at, kind in kinds.items():
            for lane, value in enumerate(effect.curves[at][:MOST_LANES]):
                chart.dot(value, lane, f"{effect.x[lane]}: {number(value)}", kind, radius=4)
    colours = {"main": "blue", "lower": "green", "upper": "orange"}
    legend = ", ".join(f"{colours[kinds[at]]} {model.tau[at]:g}" for at in sorted(kinds))
    others = f" It also acts with {listing(partners(effect), 4)}." if effect.together else ""
    return chart.figure(f"By tau: {legend}.{others}")


def band_figure(model: Model, device: str, excerpt: Excerpt) -> str:
    y, quantiles, places, forecast, due = excerpt
    if places is None or np.isnan(due).any():
        places, forecast, due = np.arange(1.0 - len(y), 1), forecast[:0], due[:0]
        across = Axis.around("readings before the last", places.tolist())
    else:
        span = " to ".join(dict.fromkeys(utc_text(end, "%d %b %Y") for end in (places.min(), places.max())))
        across = TimeAxis.around(f"{span}, UTC", [*places, *due])
    values = [*y, *quantiles.flat, *forecast.flat]
    chart, central = (
        Chart(device, across, Axis.around(with_unit(model, model.target), values)),
        middle_level(model),
    )
    order, step = np.argsort(places), usual_step(places)
    for run in _runs(places[order], step):
        _draw_band(chart, places[order[run]], quantiles[order[run]], central, "main")
    for place, value in zip(places, y, strict=True):
        chart.dot(place, value, number(value), "reading", radius=1.6)
    for run in _runs(due, step):
        _draw_band(chart, due[run], forecast[run], central, "upper")
    band = f" from tau {model.tau[0]:g} to {model.tau[-1]:g}" if len(model.fits) > 1 else ""
    seen = "" if model.fits[0].holdout else " The model has learned from these rows."
    return chart.figure(
        "Dots are readings. Blue is what the device's model "
        f"{'forecast' if model.horizon else 'predicts'}{band}.{seen}"
        + " Orange is the forecast from the latest reading."
        * bool(len(due))
    )


def _runs(places: Array, step: float) -> list[np.ndarray]:
    """Nothing is drawn across a gap of several steps."""
    return (
        np.split(np.arange(len(places)), np.flatnonzero(np.diff(places) > 3 * step) + 1)
        if len(places)
        else []
    )


def _draw_band(chart: Chart, places: Array, quantiles: Array, central: int, kind: str) -> None:
    lower, middle, upper = (list(zip(places, quantiles[:, at], strict=True)) for at in (0, central, -1))
    if len(places) == 1:
        chart.line([*lower, *upper], "band", f"whisker {kind}")
        chart.dot(*middle[0], number(middle[0][1]), kind)
    else:
        chart.line([*lower, *upper[::-1], lower[0]], "band", f"band {kind}")
        chart.line(middle, "prediction", kind)
