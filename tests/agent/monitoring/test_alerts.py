"""Readings against their band: outliers, coverage and drift."""

import numpy as np
import pytest

from dsad_solver.faults.drift import Drift
from support.live import HEADER, band_model, lines

EDGE = 1.2815515655446004  # the 90% quantile of a standard normal


def drift_after(noise, drift=None, tau=(0.1, 0.9), edge=EDGE):
    return (drift or Drift()).after(noise < -edge, noise > edge, tau)


def first_alarm(noise, **band):
    """(kind, readings until then), looking after every tenth reading; None if there is no alarm."""
    drift = Drift()
    for start in range(0, len(noise), 10):
        drift = drift_after(noise[start : start + 10], drift, **band)
        if drift.kind:
            return drift.kind, start + 10
    return None


@pytest.mark.parametrize(("shift", "spread"), [(0, 1), (0.15, 1), (0, 1.1), (0, 0.85)])
def test_healthy_devices_are_never_flagged_although_no_band_is_exact(shift, spread):
    assert first_alarm(np.random.default_rng(0).normal(shift, spread, 30_000)) is None


def test_healthy_devices_are_not_flagged_in_a_wide_band():
    noise = np.random.default_rng(1).normal(size=30_000)
    assert first_alarm(noise, tau=(0.01, 0.99), edge=2.3263) is None


@pytest.mark.parametrize(
    ("shift", "spread", "kinds", "within"),
    [
        (3, 1, {"high"}, 30),
        (-3, 1, {"low"}, 30),
        (1, 1, {"high"}, 300),
        (0, 3, {"noisy", "high", "low"}, 150),
        (0, 0.01, {"quiet"}, 300),
    ],
)
def test_injected_drift_is_flagged_soon(shift, spread, kinds, within):
    for seed in range(10):
        kind, readings = first_alarm(np.random.default_rng(seed).normal(shift, spread, 1000))
        assert kind in kinds
        assert readings <= within


def test_the_flag_clears_after_a_repair_however_long_the_drift():
    rng = np.random.default_rng(0)
    drifted = drift_after(rng.normal(3, 1, 10_000))
    assert drift_after(rng.normal(size=10), drifted).kind == "high"
    assert drift_after(rng.normal(size=400), drifted).kind is None


def test_the_state_does_not_depend_on_how_readings_are_batched():
    noise = np.random.default_rng(0).normal(0.8, 1, 300)
    assert drift_after(noise[100:], drift_after(noise[:100])) == drift_after(noise)


def test_each_reading_keeps_the_band_of_the_model_that_had_not_seen_it(device):
    device.start(data=False)
    device.send([{"x": 0, "y": 50}])
    device.model = band_model(version=3)
    values = [0.5, 1 + 1e-12, 7, -7, None]
    assert device.send([*({"x": 0, "y": y} for y in values), {"x": None, "y": 9}]).outliers == 2
    device.model = band_model(-100, 100, version=4)
    for _ in range(2):
        recent = device.ledger.monitor.recent
        assert [check.upper for check in recent] == [None, 1, 1, 1, 1, None]
        assert [(check.value, check.model_version) for check in device.alerts.outliers] == [(-7, 3), (7, 3)]
        assert (device.alerts.coverage, device.alerts.checked, device.alerts.nominal) == (0.5, 4, 0.8)
        device.start(data=False)


def test_lines_are_checked_once_and_history_not_at_all(device):
    device.model = band_model(1, 2)
    device.path.write_text(HEADER + lines(0, 50))
    device.start()
    device.append(lines(50, 52))
    device.look()
    device.stop()
    device.append(lines(52, 53))
    device.start()
    assert [check.value for check in device.alerts.outliers] == [52, 51, 50]


def test_drift_outlasts_a_restart_but_not_another_band(device):
    device.model = band_model()
    device.start(data=False)
    device.send([{"x": 0, "y": 5 + i} for i in range(500)])
    before = device.alerts
    assert (before.drift, before.drift_kind, before.coverage, len(before.outliers)) == (True, "high", 0, 100)
    device.start(data=False)
    assert device.alerts == before

    device.configure(tau=[0.5])
    device.start(data=False)
    device.send([{"x": 0, "y": 5}])
    device.start(data=False)
    assert (device.alerts.drift, device.alerts.outliers) == (False, [])
    assert (device.alerts.enabled, device.alerts.reason) == (False, "a band needs two or more tau")
