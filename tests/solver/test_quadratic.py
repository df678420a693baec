import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dsad_solver.quadratic import LassoQuadratic


@given(seed=st.integers(0, 2**32), width=st.integers(1, 25), rows=st.integers(1, 40))
def test_every_warm_started_solve_meets_the_optimality_conditions(seed, width, rows):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, width)) + 2 * rng.normal(size=(rows, 1))
    matrix = x.T @ x + 1e-3 * np.eye(width)
    quadratic = LassoQuadratic(matrix)
    w = rng.normal(size=width)
    for _ in range(3):
        linear = 3 * rng.normal(size=width)
        thresholds = rng.choice([0, 0.5, 3], width)
        w = quadratic.solve(linear, thresholds, w)
        pull = linear - matrix @ w
        np.testing.assert_allclose(pull[w != 0], (thresholds * np.sign(w))[w != 0], atol=1e-6)
        assert np.all(np.abs(pull[w == 0]) <= thresholds[w == 0] + 1e-6)
