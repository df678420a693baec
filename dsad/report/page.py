"""The report: one HTML page that needs no script, file or network."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files

from dsad.report import contents, figures, overview
from dsad.report.charts import interval_bar
from dsad.report.excerpt import Excerpt
from dsad_errors.wording import listing
from dsad_model.document import Fit, Model
from dsad_model.effects import effects_of

POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_MOST_BANDS = 4


def report_page(model: Model, tolerance: float, excerpts: Mapping[str, Excerpt] | None = None) -> str:
    title = escape(f"Quantile model of {contents.subject(model)}")
    style = files("dsad.report").joinpath("style.css").read_text(encoding="utf-8")
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{style}</style></head><body><h1>{title}</h1>",
        _overview(model, tolerance, excerpts or {}) if model.expansion else _by_level(model, tolerance),
        "</body></html>\n",
    ]
    return "\n".join(parts)


def _about_the_fit(model: Model) -> str:
    notes = [*contents.data_notes(model), f"Devices: {listing(model.devices)}"]
    return _paragraphs([contents.headline(model)], "lead") + _paragraphs(notes, "note")


def _overview(model: Model, tolerance: float, excerpts: Mapping[str, Excerpt]) -> str:
    """In the dashboard's order: the answer, what to beware of, the devices, the causes, and the solver."""
    effects, central = effects_of(model), model.fits[overview.middle_level(model)]
    bands = [figures.band_figure(model, *each) for each in list(excerpts.items())[:_MOST_BANDS]]
    curves = [figures.effect_figure(model, effect) for effect in effects[: figures.MOST_LANES]]
    full = overview.features(model, effects)  # the figures stand in for its sketches
    header, *rows = ([*row[:2], row[-1]] for row in (full.header, *full.rows))
    importance = contents.Grid(header, rows, full.notes)
    sections = {
        "Latest readings" + " and forecast" * bool(model.horizon): _figures(bands)
        + _table(overview.forecasts(model, excerpts)),
        "Needs attention": _paragraphs(overview.cautions(model), "warning"),
        "Devices, on held-back rows": _table(overview.holdout(model)),
        "What drives the prediction": _table(importance) + _figures(curves),
        "Fit": _about_the_fit(model) + _table(overview.levels(model)),
        f"Solving, at tau {central.tau:g}": _figures([figures.convergence_figure(central, tolerance)]),
    }
    parts = (f"<section><h2>{escape(title)}</h2>{body}</section>" for title, body in sections.items() if body)
    return "".join(parts) + "<footer>Made by dsad. The model JSON holds every term and coefficient.</footer>"


def _figures(parts: Sequence[str]) -> str:
    return f'<div class="figures">{"".join(parts)}</div>' if any(parts) else ""


def _by_level(model: Model, tolerance: float) -> str:
    sections = "\n".join(_section(model, fit, tolerance) for fit in model.fits)
    footer = (
        "Made by dsad. Coefficients are in the units of the data. Each bar shows an estimate and its "
        "interval beside zero, on one scale for that term at every τ. Intervals ignore the selection of "
        "terms."
    )
    opening = _about_the_fit(model) + _paragraphs(model.warnings, "warning")
    return f"{opening}{_paragraphs(contents.band_coverage(model), 'note')}{sections}<footer>{footer}</footer>"


def _section(model: Model, fit: Fit, tolerance: float) -> str:
    auto = model.schedule == "auto"
    bars = [_bar(model, fit, term) for term in contents.shown_terms(model, fit)]
    holdout = _table(contents.holdout(fit.holdout)) if fit.holdout else ""
    return (
        f"<section><h2>{escape(contents.fit_title(fit))}</h2>"
        + _paragraphs([contents.fit_outcome(model, fit)], "warning" if auto and not fit.converged else "note")
        + f"<h3>Coefficients</h3>{_table(contents.coefficients(model, fit), [*bars, ''])}"
        + f'<div class="figures">{figures.path_figures(fit)}'
        + figures.convergence_figure(fit, tolerance if auto else None)
        + f"{figures.coverage_figure(fit)}</div>{holdout}"
        + "".join(map(_table, contents.paper_checks(fit)))
        + "</section>"
    )


def _bar(model: Model, fit: Fit, term: str) -> str:
    if not fit.coefficients[term]:
        return ""
    reach = max(
        abs(value)
        for other in model.fits
        for value in (other.coefficients[term], *(other.intervals.get(term) or ()))
    )
    return interval_bar(fit.coefficients[term], fit.intervals.get(term), reach)


def _table(grid: contents.Grid, drawings: Sequence[str] | None = None) -> str:
    """`drawings` is a last column of markup, one for each row."""
    if not grid.rows:
        return ""
    header = "".join(f"<th>{escape(cell)}</th>" for cell in grid.header)
    rows = ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in grid.rows]
    if drawings is not None:
        header += '<th class="drawing"></th>'
        rows = [f'{row}<td class="drawing">{bar}</td>' for row, bar in zip(rows, drawings, strict=True)]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    table = f'<div class="scroll"><table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table></div>'
    return table + _paragraphs(grid.notes, "note")


def _paragraphs(texts: Iterable[str], kind: str) -> str:
    return "".join(f'<p class="{kind}">{escape(text)}</p>' for text in texts)
