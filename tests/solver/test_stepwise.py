"""The sweep operator against plain least squares."""

import numpy as np
import pytest

from dsad_solver.stepwise import Stepwise


def test_it_finds_the_true_columns_drops_a_proxy_and_solves_exactly():
    random = np.random.default_rng(0)
    x = np.c_[random.normal(size=(3200, 8)), np.ones(3200)]
    x[:, 0] = x[:, 1] + x[:, 2] + 0.5 * x[:, 0]  # the best single column, and useless beside the two
    y = x[:, 1] + x[:, 2] + random.normal(size=3200)
    residuals = y - x @ np.linalg.lstsq(x, y)[0]
    blocks = (x * residuals[:, None]).reshape(32, 100, 9).sum(axis=1)
    steps = Stepwise(x.T @ x, (y @ x)[None], blocks[None])
    steps.choose(lambda chosen: np.full(9, 20.0), 0.0, 8, np.arange(9) == 8)
    assert np.flatnonzero(steps.chosen).tolist() == [1, 2, 8]
    assert steps.solution[0, steps.chosen] == pytest.approx(np.linalg.lstsq(x[:, steps.chosen], y)[0])
