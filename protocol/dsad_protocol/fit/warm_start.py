"""What the next fit needs of the last model."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from dsad_protocol.config.model import ModelConfig
from dsad_protocol.model import Model


class WarmFit(NamedTuple):
    tau: float
    intercept: float
    slopes: dict[str, float]  # those that are not zero, by term


@dataclass(frozen=True)
class WarmStart:
    version: int
    rows: int
    fits: list[WarmFit]  # empty unless the last model answers the same question


def warm_start_from(model: Model | None, config: ModelConfig) -> WarmStart | None:
    if model is None:
        return None
    fits = [
        WarmFit(fit.tau, fit.intercept, {term: value for term, value in fit.coefficients.items() if value})
        for fit in model.fits
        if model.target == config.target and fit.penalty == config.penalty and fit.tau in config.tau
    ]
    is_whole = len(fits) == len(config.tau)  # the levels share messages, so all start warm or none does
    return WarmStart(model.version, model.rows, fits if is_whole else [])


def better_warm_start(ours: WarmStart | None, theirs: WarmStart | None) -> WarmStart | None:
    """After a partition the side with more rows has the better model; either may have the later version."""
    if ours is None or theirs is None:
        return ours or theirs
    best = max(ours, theirs, key=lambda start: (bool(start.fits), start.rows, start.version))
    return replace(best, version=max(ours.version, theirs.version))
