from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsad_solver.moments import Moments, Products, dependencies, redundant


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


def from_products(columns, weights):
    """As three devices find them; and the passes that it takes."""
    parts = [Moments.of(*part) for part in zip(np.split(columns, 3), np.split(weights, 3), strict=True)]
    moments = Moments.unit(columns.shape[1])
    for passes in range(1, 6):
        total = Products(
            *map(sum, zip(*(vars(each.products_in(moments)).values() for each in parts), strict=True))
        )
        moments, is_precise = moments.refined(total, (0.0, 0.0), 1e-8)
        if is_precise:
            return moments, passes
    return None


A, B, C = np.random.default_rng(1).normal(size=(3, 300))


@pytest.mark.parametrize(
    ("columns", "passes"),
    [
        ([A, 1013 + 9 * B, 0 * C], 1),
        ([1e-40 * A, 1e40 * B, C], 1),
        ([A, 0.1 + 0 * B, C], 2),
        ([A, A + 1e-11 * B, C], 2),
        ([A, 273.15 - A, A + C, C], 2),
        ([(1.7e9 + 1e4 * A) ** power for power in (1, 2, 3)], 3),
    ],
    ids=["ordinary", "far apart in size", "constant", "nearly collinear", "collinear", "powers of Unix time"],
)
def test_sums_of_products_are_as_precise_as_a_qr_of_the_pooled_rows(columns, passes):
    columns, weights = np.transpose(columns), np.linspace(0.5, 2, 300)
    (found, taken), pooled = from_products(columns, weights), Moments.of(columns, weights)
    assert taken <= passes
    np.testing.assert_allclose(found.deviation, pooled.deviation, rtol=1e-9)
    varying = pooled.deviation > 0
    ours, theirs = (
        np.linalg.svd(each.factor[:, varying] / pooled.deviation[varying])[1] for each in (found, pooled)
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=4 * pooled.precision.max() * theirs[0])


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
