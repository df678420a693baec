"""Lags and running means, against a row-by-row reference."""

import numpy as np
import pytest

from dsad_model.terms.history import History, rows_at


def seen_at_each_row(values, moments):
    return History(values, moments, values, moments)


def series(seed):
    random = np.random.default_rng(seed)
    moments = np.cumsum(random.choice([1, 1, 1, 2, 9], 80)).astype(float)
    return np.where(random.random(80) < 0.2, np.nan, random.normal(size=80)), moments


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("span", [1, 3, 7.5])
def test_each_row_sees_only_itself_and_earlier_rows(seed, span):
    values, moments = series(seed)
    history = seen_at_each_row(values, moments)
    for row, (lag, mean) in enumerate(zip(history.lag(span), history.mean(span), strict=True)):
        seen = np.flatnonzero(~np.isnan(values[: row + 1]))
        if not len(seen):
            assert np.isnan([lag, mean]).all()
            continue
        recent = seen[moments[seen] > moments[row] - span]
        assert lag == pytest.approx(np.interp(moments[row] - span, moments[seen], values[seen]))
        assert mean == pytest.approx(values[recent].mean() if len(recent) else values[seen[-1]])


def test_rows_of_one_time_do_not_see_each_other_and_one_without_a_time_sees_itself():
    history = seen_at_each_row(np.array([7.0, 1, 3, 5]), np.array([np.nan, 0, 1, 1]))
    assert history.mean(5).tolist() == [7, 1, 2, 3]
    assert history.lag(1).tolist() == [7, 1, 1, 1]


def test_a_reading_stands_in_for_the_present_only_while_it_is_recent():
    history = seen_at_each_row(np.array([4, np.nan, np.nan]), np.array([0.0, 2, 9]))
    np.testing.assert_array_equal(history.current(3), [4, 4, np.nan])


def test_a_forecast_finds_its_row_despite_jitter_but_not_across_a_gap():
    moments = np.array([0, 61, 119, 300.0])
    assert rows_at(moments, moments + 60, 30, np.ones(4, bool)).tolist() == [1, 2, -1, -1]


def test_what_is_known_ahead_is_interpolated_only_between_close_times():
    then = np.array([0, 1.5, 3.2, 8, 20, 21])
    history = History(np.array([10.0, 40, 70]), np.array([0.0, 3, 20]), then, then)
    np.testing.assert_allclose(history.announced(0.5, 6), [10, 25, 40, np.nan, 70, np.nan])
