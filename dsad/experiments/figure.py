"""The paper's three panels, as one picture."""

import io
import math
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from dsad.experiments.results import Results, decibels

# MCP and SCAD often coincide, so SCAD is a darker dash on top of MCP's wider line.
STYLES: dict[str, dict[str, Any]] = {
    "DSAD-MCP": {"label": "DSAD, paper schedule, MCP", "color": "#56B4E9", "linewidth": 2.8},
    "DSAD-SCAD": {"label": "DSAD, paper schedule, SCAD", "color": "#00497A", "linestyle": (0, (4, 3))},
    "DSPQ-MCP": {"label": "DSPQ, MCP", "color": "#F0B03C", "linewidth": 2.8},
    "DSPQ-SCAD": {"label": "DSPQ, SCAD", "color": "#9C3D00", "linestyle": (0, (4, 3))},
    "l1-dQR": {"label": "l1-dQR", "color": "#CC79A7", "linestyle": (0, (1.5, 2)), "linewidth": 2},
    "DSAD-auto": {"label": "DSAD, auto schedule, MCP", "color": "#009E73", "linewidth": 2.8},
    "pooled": {"label": "Exact fit on pooled rows, MCP", "color": "black", "linestyle": ":"},
}
PANELS = {
    "mse": ("Error against the truth", "MSE (dB)"),
    "recognition": ("Zero and non-zero slopes recognised", "Recognition accuracy"),
    "network_mse": ("Disagreement between devices", "Network MSE (dB)"),
}


def draw_figure(results: Results) -> bytes:
    """A PNG image."""
    figure = Figure(figsize=(13, 4.9), layout="constrained")
    panels = figure.subplots(1, len(PANELS))
    marker = "o" if len(results.rounds) == 1 else None
    for axes, (metric, (title, unit)) in zip(panels, PANELS.items(), strict=True):
        for method, style in STYLES.items():
            values = results.curves[method][metric]
            if metric != "recognition":
                # An exact zero has no decibels: the curve ends where all devices hold the same model.
                values = [decibels(value) if value > 0 else math.nan for value in values]
            axes.plot(results.rounds, values, marker=marker, **style)
        axes.set(title=title, xlabel="Round", ylabel=unit, xscale="log")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.3)
    panels[1].set_ylim(0, 1.03)
    figure.legend(handles=panels[0].get_lines(), loc="outside lower center", ncols=4, frameon=False)
    trials = "One trial" if results.trials == 1 else f"Mean of {results.trials} trials"
    figure.suptitle(f"{trials} of the paper's experiment (seed {results.seed})")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    return image.getvalue()
