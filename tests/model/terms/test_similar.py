"""Earlier days count by their likeness to the last hours."""

import numpy as np
import pandas as pd
import pytest

from dsad import Forecaster
from dsad_model.terms import sample
from dsad_model.terms.clock import Clock
from dsad_model.terms.similar import on_similar_days

HOURS = np.arange(60 * 24)
# A workshop is shut on random days, which its first working hours give away.
IS_OPEN = np.repeat(np.random.default_rng(0).random(60) < 0.6, 24)
USUAL = 10 + 40 * IS_OPEN * np.isin(HOURS % 24, range(7, 18))
LOAD = USUAL + np.random.default_rng(1).normal(0, 1, len(HOURS))
MORNINGS = HOURS[40 * 24 + 9 :: 24]


def found(values, rows, hours):
    clock = Clock(*[3600.0 * HOURS[: len(values)]] * 2)
    return on_similar_days(values, clock, rows, np.full(len(rows), 3600.0 * hours), 28, 3600.0)


def test_the_afternoon_is_that_of_the_days_with_such_a_morning():
    low, median, high, average, now, lately = found(LOAD, MORNINGS, 6)
    np.testing.assert_allclose(median, USUAL[MORNINGS + 6], atol=3)
    assert np.abs(average - USUAL[MORNINGS + 6]).mean() < 3
    assert ((low <= median) & (median <= high)).all()
    assert np.abs([now, lately]).mean() < 3


@pytest.mark.parametrize("hours", [1, 24, 30, 40 * 24])
def test_no_later_reading_counts_and_gaps_do_no_harm(hours):
    values = np.where(np.random.default_rng(2).random(len(LOAD)) < 0.3, np.nan, LOAD)
    whole = found(values, MORNINGS, hours)
    assert np.isfinite(whole).all()
    for at, row in enumerate(MORNINGS):
        np.testing.assert_allclose(found(values[: row + 1], MORNINGS[[at]], hours)[:, 0], whole[:, at])


def test_the_first_day_has_none():
    assert np.isnan(found(LOAD, np.array([5]), 1)).all()


def test_auto_uses_them_and_a_long_table_gives_the_same_in_parts(monkeypatch):
    rows = pd.DataFrame({"time": pd.to_datetime(HOURS, unit="h"), "y": LOAD})
    model = Forecaster(horizon="6h").fit(rows[: 40 * 24], target_col="y").model_
    whole = model.predict(rows, model.devices[0])
    assert any("similar" in name for name in model.terms)
    assert np.abs(whole[MORNINGS, 1] - USUAL[MORNINGS + 6]).mean() < 4
    monkeypatch.setattr(sample, "_STRETCH", 100)
    np.testing.assert_allclose(model.predict(rows, model.devices[0]), whole)
