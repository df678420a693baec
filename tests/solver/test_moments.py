from fractions import Fraction
from functools import reduce

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dsad_solver.moments import Moments, dependencies, redundant


@given(seed=st.integers(0, 2**32), cuts=st.lists(st.integers(0, 30), max_size=5))
def test_stacked_moments_are_those_of_the_pooled_rows(seed, cuts):
    rng = np.random.default_rng(seed)
    columns, weights = rng.normal(size=(30, 4)), rng.uniform(0.1, 2, 30)
    parts = zip(np.split(columns, sorted(cuts)), np.split(weights, sorted(cuts)), strict=True)
    merged = reduce(Moments.stacked, (Moments.of(*part) for part in parts))
    np.testing.assert_allclose(merged.mean, np.average(columns, axis=0, weights=weights), atol=1e-13)
    covariance = np.cov(columns.T, aweights=weights, bias=True)
    np.testing.assert_allclose(merged.factor.T @ merged.factor / merged.mass, covariance, atol=1e-13)


def test_a_unix_time_column_keeps_its_spread():
    times = 1.7e9 + np.arange(100)[:, None] / 8
    merged = Moments.of(times[:40], None).stacked(Moments.of(times[40:], None))
    assert abs(merged.deviation[0] ** 2 / float(Fraction(100**2 - 1, 12 * 64)) - 1) < 1e-9


def test_a_constant_column_has_no_spread_at_all():
    merged = Moments.of(np.full((7, 1), 0.1), np.full(7, 0.3)).stacked(Moments.of(np.full((3, 1), 0.1), None))
    assert merged.deviation[0] == 0


def unit_factor():
    a, b, c = np.random.default_rng(0).normal(size=(3, 50))
    moments = Moments.of(np.c_[a, b, 273.15 - a, a + b, c], None)
    return moments.factor / np.linalg.norm(moments.factor, axis=0), moments.precision


def test_dependencies_name_the_columns_involved():
    assert dependencies(unit_factor()[0], [0, 1, 2, 3, 4], np.full(5, 1e-5)) == {2: [0], 3: [0, 1]}


def test_a_mixture_is_redundant_only_when_its_parts_cost_no_penalty():
    factor, precision = unit_factor()
    assert redundant(factor, [0, 1, 2, 3, 4], precision, np.zeros(5, bool)) == {2}
    assert redundant(factor, [0, 1, 2, 3, 4], precision, np.ones(5, bool)) == {2, 3}
