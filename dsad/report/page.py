"""The report: one HTML file that needs no network. Its tables are plain HTML. A script adds the charts."""

import json
import re
from base64 import b64encode
from collections.abc import Iterable, Mapping
from hashlib import sha256
from html import escape
from importlib.resources import files

import numpy as np

from dsad.report import contents
from dsad.report.excerpt import Excerpt
from dsad_errors.wording import listing
from dsad_model.document import Model
from dsad_model.effects import effects_of, with_unit
from dsad_model.prediction.forecast import central_level

_DASHBOARD, _OWN = files("dsad_agent.dashboard") / "static", files("dsad.report")
_STYLES = [_DASHBOARD / "page.css", _DASHBOARD / "charts.css", _OWN / "report.css"]
_SCRIPTS = [*(_DASHBOARD / f"{name}.js" for name in ("dom", "format", "time", "axes", "charts", "readings"))]
_TITLES = {
    "forecast": "Forecast",
    "holdout": "Devices, on held-back rows",
    "causes": "What drives the prediction",
    "fit": "Fit",
}
_MOST_CHARTED_DEVICES = 4


def report_page(model: Model, tolerance: float, excerpts: Mapping[str, Excerpt]) -> str:
    title, effects = escape(f"Quantile model of {contents.subject(model)}"), effects_of(model)
    sections = contents.sections(model, effects, excerpts)
    bodies = {kind: "".join(map(_table, sections[kind])) for kind in _TITLES}
    bodies["fit"] += _paragraphs([*contents.data_notes(model), f"Devices: {listing(model.devices)}"], "aside")
    cards = [_card(kind, _TITLES[kind], body) for kind, body in bodies.items() if body]
    is_stalled = model.schedule == "auto" and not model.converged
    if cautions := [contents.outcome(model)] * is_stalled + model.warnings:
        cards.insert(0, _card("attention", "Needs attention", _paragraphs(cautions, "notice warn")))
    by_term = (
        set() if model.is_plain else {"coefficients", "intervals", "standard_errors", "path", "variances"}
    )
    data = {
        "target": with_unit(model, model.target),
        "central": central_level(model.tau),
        "tolerance": tolerance if model.schedule == "auto" else None,
        "fits": [fit.model_dump(by_alias=True, exclude=by_term) for fit in model.fits],
        "effects": [vars(effect) for effect in effects],
        "devices": [{"name": name, **own._asdict()} for name, own in excerpts.items()][
            :_MOST_CHARTED_DEVICES
        ],
    }
    # With no "<" in it, no text of the user's can end its element.
    data_text = json.dumps(
        data, default=lambda array: np.where(np.isnan(array), np.array(None), array).tolist()
    )
    data_text = data_text.replace("<", "\\u003c")
    style = "".join(file.read_text("utf-8") for file in _STYLES)
    # The modules become one, so they must not share a name at their top level.
    script = "".join(file.read_text("utf-8") for file in [*_SCRIPTS, _OWN / "report.js"])
    script = re.sub(r"^(import .*\n|export )", "", script, flags=re.MULTILINE)
    policy = f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; base-uri 'none'"
    return f"""<!doctype html><html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}; require-trusted-types-for 'script'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark"><title>{title}</title><style>{style}</style></head><body>
<header><h1>{title}</h1>{_paragraphs([contents.headline(model)], "aside")}</header>
<noscript><p class="notice">The charts need JavaScript.</p></noscript><main>{"".join(cards)}</main>
<footer class="aside">Made by dsad. The model JSON holds every term and coefficient.
Coefficients are in the units of the data, and their intervals ignore the selection of terms.</footer>
<script type="application/json" id="data">{data_text}</script><script type="module">{script}</script>
</body></html>
"""


def _hash(source: str) -> str:
    return f"'sha256-{b64encode(sha256(source.encode()).digest()).decode()}'"


def _card(kind: str, title: str, body: str) -> str:
    return f'<section id="{kind}" class="card full"><h2>{title}</h2>{body}</section>\n'


def _table(grid: contents.Grid) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in grid.header)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in grid.rows)
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    opening = (
        "<article>" if grid.tau is None else f'<article data-tau="{grid.tau}"><h3>At tau {grid.tau:g}</h3>'
    )
    table = f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
    return f"{opening}{table}{_paragraphs(grid.notes, 'aside')}</article>"


def _paragraphs(texts: Iterable[str], kind: str) -> str:
    return "".join(f'<p class="{kind}">{escape(text)}</p>' for text in texts)
