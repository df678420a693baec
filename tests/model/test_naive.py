"""The loss of the best simple guess."""

import numpy as np
import pytest

from dsad_model.prediction.naive import Series, naive_loss

HOUR, FITTED, TESTED = 3600.0, 24 * 70, 24 * 7
MOMENTS = HOUR * np.arange(FITTED + TESTED)
NOISE = np.random.default_rng(0).normal(size=len(MOMENTS))
DAILY = 100 * np.random.default_rng(1).normal(size=24)[np.arange(len(MOMENTS)) % 24]


def loss(values, hours, step=HOUR, start=MOMENTS[FITTED - 1], weights=1.0):
    tested = Series(MOMENTS[FITTED:], values[FITTED:])
    return naive_loss(Series(MOMENTS, values), start, tested, hours * HOUR, step, [0.5], weights)[0]


@pytest.mark.parametrize(("values", "lag"), [(np.cumsum(NOISE), 3), (DAILY + np.cumsum(NOISE) / 9, 24)])
def test_a_forecast_is_held_against_the_best_repeat(values, lag):
    errors = np.r_[np.full(lag, np.nan), values[lag:] - values[:-lag]]
    assert loss(values, 3) == pytest.approx(np.abs(errors[FITTED:] - np.nanmedian(errors[:FITTED])).sum() / 2)


def test_without_a_horizon_the_guess_knows_the_rhythm_but_no_later_reading():
    assert loss(DAILY, 0) == pytest.approx(0)
    assert loss(DAILY + 10 * (MOMENTS[FITTED] <= MOMENTS), 0) == pytest.approx(10 * TESTED / 2)


def test_rows_without_time_have_only_constant_quantiles():
    weights = np.arange(TESTED, dtype=float)
    expected = weights @ np.abs(DAILY[FITTED:] - np.median(DAILY[:FITTED])) / 2
    assert loss(DAILY, 0, step=None, weights=weights) == pytest.approx(expected)


def test_with_no_past_there_is_no_guess():
    assert np.isnan(loss(DAILY, 1, start=-1.0))
