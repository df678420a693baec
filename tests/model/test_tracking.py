"""The tracker, and a pretrained forecaster as one of its experts."""

import json

import numpy as np
import pytest

from dsad_model.prediction.band import Band
from dsad_model.prediction.tracking import Tracker

BAND, SCORES = Band((0.1, 0.9), usual_width=2.56), np.array([-1.28, 1.28])
ROWS = 600
HOURS, SIGNAL, NOISE = np.arange(ROWS, dtype=float), *np.random.default_rng(0).normal(size=(2, ROWS))
OWN = np.tile(SCORES, (1, ROWS, 1))  # horizons × rows × τ
Y = 0.95 * SIGNAL + 0.3 * NOISE


def advice(centres, spread):
    """For each reading, given an hour before it."""
    gaps = (centres[:, None] + spread * SCORES - OWN[0]) / 2.56
    return {hour - 1: gaps[None, row] for row, hour in enumerate(HOURS)}


def learned(tracker, rows=slice(None)):
    return tracker.learned(BAND, OWN[:, rows], Y[rows], HOURS[rows], [1.0])


def coverage(shifts):
    low, high = BAND.shifted(OWN[0], shifts[:, 0]).T
    return np.mean(((low <= Y) & (high >= Y))[200:])


def test_good_advice_gains_the_weight_and_bad_advice_loses_it():
    good = learned(Tracker.new(2).advised(advice(0.95 * SIGNAL, 0.3)))[0]
    bad, shifts, _ = learned(Tracker.new(2).advised(advice(-SIGNAL, 0.3)))
    assert good.advice_share.min() > 0.99
    assert bad.advice_share.max() < 0.01
    np.testing.assert_allclose(shifts[100:], learned(Tracker.new(2))[1][100:], atol=0.01)


def test_advice_with_too_narrow_a_band_is_calibrated():
    shifts = learned(Tracker.new(2).advised(advice(0.95 * SIGNAL, 0.1)))[1]
    assert coverage(shifts) == pytest.approx(0.8, abs=0.06)


def test_a_forecast_without_advice_is_as_if_there_had_never_been_any():
    some = {hour: each for hour, each in advice(SIGNAL, 0.3).items() if hour % 10 == 0}
    mixed, own = (learned(Tracker.new(2).advised(each))[2] for each in (some, {}))
    np.testing.assert_array_equal((mixed != own).any(axis=(1, 2)), HOURS % 10 == 0)


def test_advice_that_comes_after_its_reading_teaches_the_same_and_is_saved():
    given, tracker = advice(SIGNAL, 0.3), Tracker.new(2)
    for row in range(50):
        tracker = learned(tracker, slice(row, row + 1))[0].advised({HOURS[row]: given[HOURS[row]]})
    assert tracker.saved() == learned(Tracker.new(2).advised(given), slice(50))[0].saved()
    restored = Tracker.new(2).restored(json.loads(json.dumps(tracker.saved())))
    np.testing.assert_array_equal(restored.advice_share, tracker.advice_share)
    assert not np.array_equal(restored.advice_share, Tracker.new(2).advice_share)
