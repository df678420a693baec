import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from dsad_solver.penalties import make_penalty

strengths = st.floats(0, 3)
penalties = st.one_of(
    st.builds(make_penalty, st.just("mcp"), strengths, st.floats(1.01, 8)),
    st.builds(make_penalty, st.just("scad"), strengths, st.floats(2.01, 8)),
    st.builds(make_penalty, st.sampled_from(["lasso", "none"]), strengths),
)
POINTS = np.linspace(-12, 12, 97)


@given(penalties, st.floats(0, 30))
@example(make_penalty("mcp", 1.0, 2.0), 2.0)
@example(make_penalty("scad", 1.0, 3.0), 2.0)
@example(make_penalty("scad", 1.0, 3.0), 3.0)
@example(make_penalty("scad", 1.0, 3.0), 4.0)
def test_no_point_of_a_fine_grid_beats_the_prox(penalty, step):
    def objective(w):
        return step * penalty.value(w) + (w - POINTS) ** 2 / 2

    brute_force = objective(np.linspace(-12, 12, 2401)[:, None]).min(axis=0)
    floats = np.array([penalty.prox(v, step) for v in POINTS.tolist()])
    assert np.all(objective(penalty.prox(POINTS, step)) <= brute_force + 1e-10)
    assert np.all(objective(floats) <= brute_force + 1e-10)


@pytest.mark.parametrize("kind", ["mcp", "scad", "lasso", "none"])
def test_the_array_prox_takes_a_step_per_element_and_equals_that_of_single_numbers(kind):
    penalty = make_penalty(kind, 0.7, 3.1)
    v, step = np.random.default_rng(0).uniform([-6, 0], [6, 8], (5000, 2)).T
    floats = [penalty.prox(*pair) for pair in zip(v.tolist(), step.tolist(), strict=True)]
    np.testing.assert_allclose(penalty.prox(v, step), floats, rtol=1e-12, atol=0)


@given(penalties)
def test_the_value_is_the_integral_of_the_slope(penalty):
    edges = np.linspace(0, 30, 30_001)
    integral = np.cumsum(penalty.slope((edges[1:] + edges[:-1]) / 2)) * 1e-3
    np.testing.assert_allclose(penalty.value(-edges[1:]), integral, atol=1e-6)


@pytest.mark.parametrize(("kind", "plateau"), [("mcp", 3.0 * 0.25 / 2), ("scad", 4.0 * 0.25 / 2)])
def test_concave_penalties_start_like_the_lasso_and_end_flat(kind, plateau):
    penalty = make_penalty(kind, 0.5, 3.0)
    assert penalty.slope(np.array([0.0, 1.5, -9.0])).tolist() == [0.5, 0.0, 0.0]
    assert penalty.value(np.array([0.0, 1.5, -9.0])) == pytest.approx([0.0, plateau, plateau])


@pytest.mark.parametrize("kind", ["mcp", "scad", "lasso"])
def test_zeros_are_exact_and_unsigned(kind):
    penalty = make_penalty(kind, 1.0, 3.0)
    assert str(penalty.prox(np.array([-0.5]), 1.0)[0]) == str(penalty.prox(-0.5, 1.0)) == "0.0"
