"""Readings against their band: outliers, coverage and drift."""

from support.live import HEADER, band_model, lines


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


def test_drift_outlasts_a_restart_and_needs_no_band(device):
    device.model = band_model()
    device.start(data=False)
    device.send([{"x": 0, "y": 5 + i} for i in range(500)])
    device.look()
    before = device.alerts
    assert (before.drift, before.drift_kind, before.coverage, len(before.outliers)) == (True, "high", 0, 100)
    device.start(data=False)
    assert device.alerts == before

    device.configure(tau=[0.5])
    device.start(data=False)
    device.send([{"x": 0, "y": 5}])
    device.start(data=False)
    assert (device.alerts.drift, device.alerts.outliers) == (True, [])
    assert (device.alerts.enabled, device.alerts.reason) == (False, "a band needs two or more tau")
