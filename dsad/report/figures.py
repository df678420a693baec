"""The figures of one fit: its λ path, its convergence and its coverage. Each is HTML, empty without data."""

from dsad.report.charts import COLOURS, Axis, Chart
from dsad.report.contents import number, percent
from dsad_protocol.model import Fit, PathPoint

SMALLEST_GAP = 1e-16  # a gap of zero has no place on a log axis


def path_figures(fit: Fit) -> str:
    path = sorted((point for point in fit.path or () if point.lambda_ > 0), key=lambda point: point.lambda_)
    if not path:
        return ""
    strengths = [point.lambda_ for point in path]
    axis = Axis.around("λ", strengths, log=True)
    coefficients, named = _coefficient_path(fit, path, axis)
    criterion = Chart("Choice of λ", axis, Axis.around("BIC", [point.bic for point in path]))
    criterion.line([(point.lambda_, point.bic) for point in path], "BIC")
    for point in path:
        criterion.dot(point.lambda_, point.bic, f"λ {number(point.lambda_)}: {len(point.coefficients)} terms")
    if strengths[0] <= fit.lambda_ <= strengths[-1]:
        coefficients.mark_x(fit.lambda_, "chosen")
        criterion.mark_x(fit.lambda_, "chosen")
    return coefficients.figure(
        "Terms enter as λ falls. Their units differ, so each is drawn as a share of its own largest value.",
        named,
    ) + criterion.figure("The criterion weighs the loss against the number of terms. Lower is better.")


def _coefficient_path(fit: Fit, path: list[PathPoint], axis: Axis) -> tuple[Chart, list[str]]:
    """The chart, and the terms in colour: the first of the model's terms to enter."""
    chart = Chart("λ path", axis, Axis.around("coefficient, relative", (-1, 1)))
    entered = list(dict.fromkeys(term for point in reversed(path) for term in point.coefficients))
    named = [term for term in entered if fit.coefficients.get(term)][:COLOURS]
    for term in [*(term for term in entered if term not in named), *named]:
        values = [point.coefficients.get(term, 0.0) for point in path]
        largest = max(map(abs, values)) or 1.0
        points = [(point.lambda_, value / largest) for point, value in zip(path, values, strict=True)]
        chart.line(points, term, named.index(term) if term in named else None)
    return chart, named


def convergence_figure(fit: Fit, tolerance: float | None) -> str:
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
    return chart.figure("The gap measures how far the network still is from its optimum.")


def coverage_figure(fit: Fit) -> str:
    if not fit.holdout:
        return ""
    scores = list(enumerate(fit.holdout.items(), start=1))
    dots = [
        (place, coverage, f"{device}: {percent(coverage)}", colour)
        for place, (device, score) in scores
        for colour, coverage in ((1, score.local_coverage), (0, score.coverage))
        if coverage is not None
    ]
    chart = Chart(
        "Coverage on held-back rows",
        Axis("device, in the table's order", 0, max(len(scores) + 1, 4)),
        Axis.around("% at or below the fit", [100 * fit.tau, *(100 * dot[1] for dot in dots)]),
    )
    chart.mark_y(100 * fit.tau, "τ")
    for place, coverage, name, colour in dots:
        chart.dot(place, 100 * coverage, name, colour, radius=4)
    return chart.figure("A well calibrated model lies near τ.", ["network's model", "device alone"])
