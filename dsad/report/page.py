"""The report: one HTML file that needs no network. Its tables are plain HTML. A script adds the charts."""

import json
import re
from base64 import b64encode
from collections.abc import Iterable, Mapping
from hashlib import sha256
from html import escape
from importlib.resources import files
from string import Template

import numpy as np

from dsad.report import contents
from dsad.report.excerpt import Excerpt, effects_in
from dsad_errors.wording import listing
from dsad_model.document import Model
from dsad_model.effects import with_unit
from dsad_model.prediction.forecast import central_level

_DASHBOARD, _OWN = files("dsad_agent.dashboard") / "static", files("dsad.report")
_STYLES = [_DASHBOARD / "page.css", _DASHBOARD / "charts.css", _OWN / "report.css"]
_SCRIPTS = [_DASHBOARD / f"{name}.js" for name in ("dom", "format", "time", "axes", "charts", "readings")]
_MOST_CHARTED = 12  # devices
_CHARTED = ("y", "quantiles", "times", "is_held", "forecast")
_BY_TERM = {"coefficients", "intervals", "standard_errors", "path", "variances"}  # a plain model draws them


def report_page(model: Model, tolerance: float, excerpts: Mapping[str, Excerpt]) -> str:
    effects = effects_in(model, excerpts)
    charted = [(name, own) for name, own in excerpts.items() if len(own.y)][:_MOST_CHARTED]
    uncharted = contents.left_out(model, dict(charted), "Devices without a chart") * (not model.is_plain)
    tables = {
        kind: "".join(map(_table, own)) for kind, own in contents.sections(model, effects, excerpts).items()
    }
    stalls = [contents.outcome(model)] if model.is_cut_short else []
    data = {
        "target": with_unit(model, model.target),
        "central": central_level(model.tau),
        "tolerance": tolerance if model.schedule == "auto" else None,
        "fits": [
            fit.model_dump(by_alias=True, exclude=None if model.is_plain else _BY_TERM) for fit in model.fits
        ],
        "effects": [vars(effect) for effect in effects],
        "devices": [{"name": name, **{key: getattr(own, key) for key in _CHARTED}} for name, own in charted],
        "horizon": model.horizons[-1] if model.horizon else None,
    }
    data_text = json.dumps(
        data, default=lambda array: np.where(np.isnan(array), np.array(None), array).tolist()
    )
    style = "".join(file.read_text("utf-8") for file in _STYLES)
    # The modules become one, so they must not share a name at their top level.
    script = "".join(file.read_text("utf-8") for file in [*_SCRIPTS, _OWN / "report.js"])
    script = re.sub(r"^(import .*\n|export )", "", script, flags=re.MULTILINE)
    return Template((_OWN / "report.html").read_text("utf-8")).substitute(
        tables,
        subject=escape(contents.subject(model)),
        headline=escape(contents.headline(model)),
        attention=_paragraphs([*stalls, *model.warnings], "notice warn"),
        uncharted=_paragraphs(uncharted, "aside full"),
        notes=_paragraphs([*contents.data_notes(model), f"Devices: {listing(model.devices)}"], "aside"),
        data=data_text.replace("<", "\\u003c"),  # so that no text of the user's can end its element
        style=style,
        style_hash=b64encode(sha256(style.encode()).digest()).decode(),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
    )


def _table(grid: contents.Grid) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in grid.header)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in grid.rows)
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    title = "" if grid.tau is None else f'<h3 data-tau="{grid.tau}">At tau {grid.tau:g}</h3>'
    table = f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
    return f"<article>{title}{table}{_paragraphs(grid.notes, 'aside')}</article>"


def _paragraphs(texts: Iterable[str], kind: str) -> str:
    return "".join(f'<p class="{kind}">{escape(text)}</p>' for text in texts)
