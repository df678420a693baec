"""A fit on the terminal: its progress, its tables and its warnings."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import typer

from dsad.cli.app import EXIT_NOT_CONVERGED
from dsad.cli.tables import table
from dsad.cli.terminal import printable, tell
from dsad.report import contents
from dsad.report.excerpt import Excerpt, effects_in
from dsad_errors.wording import listing
from dsad_fit.publishing import OWN_SCALES
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_protocol.status import NodeStatus

if TYPE_CHECKING:
    from dsad_agent.rest.documents import Status

_MOST_BLENDS = 30
_USUAL_GAP = 3e-4  # at which a fit of terms stops


def progress_of(status: "NodeStatus | Status", config: ModelConfig) -> tuple[str, float | None]:
    """A line for the progress bar, and the share that is done. The gap falls about geometrically."""
    text = status.stage or "linking the agents"
    if status.round:
        text += f", round {status.round:,}"
    if config.schedule == "paper":
        return text, status.round / config.max_rounds
    if not status.gap:
        return text, None
    goal = _USUAL_GAP if config.is_statistical else config.exact_tol
    return f"{text}, gap {status.gap:.1e}", max(0.0, math.log(status.gap) / math.log(goal))


def summary(model: Model, excerpts: Mapping[str, Excerpt]) -> str:
    sections = contents.sections(model, effects_in(model, excerpts), excerpts).values()
    return "\n\n".join(
        [printable(contents.headline(model)), *(text(grid) for own in sections for grid in own)]
    )


def text(grid: contents.Grid) -> str:
    title = [] if grid.tau is None else [f"At tau {grid.tau:g}:"]
    return "\n".join([*title, table(grid.header, grid.rows), *map(printable, grid.notes)])


def tell_about_data(model: Model) -> None:
    for note in contents.data_notes(model):
        tell(note)
    if model.has_unequal_devices and not any(OWN_SCALES in each for each in model.warnings):
        tell(f"Scales: {OWN_SCALES}")
    for device, blend in list(model.blends.items())[:_MOST_BLENDS]:
        tell(f"Neighbours that help {device}: {listing(blend.likeness, 6) if blend.likeness else 'none'}")
    for warning in model.warnings:
        tell(f"Warning: {warning}")


def require_convergence(model: Model, config: ModelConfig) -> None:
    """End with exit code 3 if the auto schedule stopped short."""
    if not model.is_cut_short:
        return
    stalled = [fit for fit in model.fits if not fit.converged]
    tell(
        f"Warning: tau {', '.join(f'{fit.tau:g}' for fit in stalled)} did not converge: after "
        f"{contents.count(model.rounds, 'round')} the gap is {max(fit.gap for fit in stalled):.1e}, and "
        f"--tol is {min(fit.tolerance or config.exact_tol for fit in stalled):.2g}. "
        "The model is marked so. Try a higher --max-rounds."
    )
    raise typer.Exit(EXIT_NOT_CONVERGED)
