"""Warnings about columns that say nothing, or nothing new."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from dsad_errors.wording import listing
from dsad_solver.moments import Moments, dependencies

_MOST_WARNINGS = 20
_CONSTANT_ROWS = 20  # in which a column that never changes is worth a warning
_NEARLY = 1e-5  # of a collinear column's spread may be unexplained: files often round to six digits


def stuck_columns(features: Sequence[str], names: Sequence[str], local: Moments, rows: int) -> list[str]:
    """The columns that never change on this device. An indicator that never does is no fault."""
    constant = compress(names, (local.deviation == 0) & (rows >= _CONSTANT_ROWS))
    return [name for name in constant if "=" not in name or name in features]


def design_warnings(
    names: Sequence[str], pooled: Moments, rows: int, stuck: list[tuple[str, str]], fitted: list[int]
) -> list[str]:
    """`names` are the terms, then the target. `stuck` pairs a column with a device."""
    deviation = pooled.deviation
    warnings = []
    for at, name in enumerate(names):
        if not deviation[at]:
            outcome = ", so it gets no coefficient" if at < len(names) - 1 else ""
            warnings.append(f"{name!r} is constant on every device{outcome}")
        elif devices := sorted(device for column, device in stuck if column == name):
            warnings.append(f"{name!r} is constant on {listing(map(repr, devices))}: is a sensor stuck?")
    varying = np.flatnonzero(deviation[:-1]).tolist()
    if len(varying) >= rows:
        warnings.append(
            f"{len(varying)} features but only {rows} rows: the rows alone do not determine the model"
        )
    else:
        factor = pooled.factor / np.where(deviation > 0, deviation * np.sqrt(pooled.mass), np.inf)
        for column, on in dependencies(factor, varying, np.full(len(names), _NEARLY)).items():
            others = listing(repr(names[other]) for other in on)
            outcome = (
                "their coefficients cannot be told apart" if column in fitted else "it gets no coefficient"
            )
            warnings.append(f"{names[column]!r} is collinear with {others}, so {outcome}")
    return shortened(warnings)


def shortened(warnings: list[str], ending: str = "") -> list[str]:
    if (more := len(warnings) - _MOST_WARNINGS) <= 1:
        return warnings
    return [*warnings[:_MOST_WARNINGS], f"and {more} more warnings like these{ending}"]
