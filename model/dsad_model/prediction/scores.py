"""How forecasts of one horizon have done, as sums that add up over devices and folds."""

from collections.abc import Sequence

import numpy as np

from dsad_model.prediction.naive import Series, naive_loss
from dsad_solver.arrays import Array
from dsad_solver.rows import pinball


def score_sums(
    quantiles: Array,
    came: Series,
    series: Series,
    start: float,
    lead: float,
    step: float | None,
    tau: Sequence[float],
) -> Array:
    """The readings that `came`, the loss, the naive loss, and how many lay in the band. See `naive_loss`."""
    loss = pinball(came.values[:, None] - quantiles, np.array(tau)).mean(axis=1).sum()
    inside = (quantiles[:, 0] <= came.values) & (came.values <= quantiles[:, -1])
    return np.array(
        [len(inside), loss, naive_loss(series, start, came, lead, step, tau).mean(), inside.sum()]
    )
