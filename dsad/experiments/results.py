"""The comparison's numbers, averaged over trials: as the document results.json, as CSV and as a figure."""

import io
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from dsad.experiments.methods import METHODS, METRICS, recorded_rounds
from dsad.experiments.trial import PAPER, Setup
from dsad_solver.arrays import Array

Results = dict[str, Any]
RESULTS_FORMAT = 1
MILESTONES = (60, 500, 1000, 5000)  # the rounds that the summary shows, with the last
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


def decibels(power: float) -> float:
    """An exact zero has none, so a curve ends where all devices hold the same model."""
    return 10 * math.log10(power) if power else math.nan


def averaged(runs: list[tuple[Array, int]], setup: Setup, seed: int, rounds: int) -> Results:
    """`runs` are those of `run_trials`."""
    recorded, curves, summary = recorded_rounds(rounds), {}, {}
    milestones = [*(number for number in MILESTONES if number < rounds), rounds]
    by_method = {method: runs[at :: len(METHODS)] for at, method in enumerate(METHODS)}
    for method, own in by_method.items():
        means = dict(zip(METRICS, np.mean([scores for scores, _ in own], axis=0).T.tolist(), strict=True))
        curves[method] = {"mse_db": [decibels(mse) for mse in means["mse"]], **means}
        summary[method] = {
            metric: {str(number): values[recorded.index(number)] for number in milestones}
            for metric, values in curves[method].items()
        }
    return {
        "format": RESULTS_FORMAT,
        "trials": len(runs) // len(METHODS),
        "seed": seed,
        "setup": {name.rstrip("_"): value for name, value in setup._asdict().items()},
        "summary": summary,
        "auto_rounds": [stopped for _, stopped in by_method["DSAD-auto"]],
        "rounds": recorded,
        "curves": curves,
    }


def as_csv(results: Results) -> str:
    rows: list[list[object]] = [["method", "round", "mse_db", *METRICS]]
    for method, metrics in results["curves"].items():
        rows += [[method, *row] for row in zip(results["rounds"], *metrics.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def draw_figure(results: Results) -> bytes:
    """The paper's three panels, as a PNG image."""
    figure = Figure(figsize=(13, 4.9), layout="constrained")
    panels = figure.subplots(1, len(PANELS))
    marker = "o" if len(results["rounds"]) == 1 else None
    for axes, (metric, (title, unit)) in zip(panels, PANELS.items(), strict=True):
        for method, style in STYLES.items():
            values = results["curves"][method][metric]
            values = values if metric == "recognition" else list(map(decibels, values))
            axes.plot(results["rounds"], values, marker=marker, **style)
        axes.set(title=title, xlabel="Round", ylabel=unit, xscale="log")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.3)
    panels[1].set_ylim(0, 1.03)
    figure.legend(handles=panels[0].get_lines(), loc="outside lower center", ncols=4, frameon=False)
    trials = "One trial" if results["trials"] == 1 else f"Mean of {results['trials']} trials"
    varied = "".join(
        f", {name.replace('_', ' ')} {value:g}"
        for (name, value), papers in zip(results["setup"].items(), PAPER, strict=True)
        if value != papers
    )
    figure.suptitle(f"{trials} of the paper's experiment (seed {results['seed']}{varied})")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    return image.getvalue()
