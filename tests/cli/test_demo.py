"""`dsad demo`."""

import json
import subprocess

import numpy as np
import psutil
import pytest

from dsad import demo as generated
from support.command import DSAD, environment, has_ended, run
from support.waiting import wait_until


def test_the_demo_needs_no_argument_finds_the_truth_and_leaves_nothing(tmp_path):
    outcome = run("demo", cwd=tmp_path, TMPDIR=tmp_path)
    assert outcome.code == 0, outcome.err
    rows = {cells[0]: cells[1:] for cells in map(str.split, outcome.out.splitlines()) if cells}
    for name, channel in generated.CHANNELS.items():
        truth, fitted = map(float, rows[name][:2])
        assert truth == channel.slope
        assert fitted == pytest.approx(truth, rel=0.1, abs=0)
    assert "on 6 devices" in outcome.out
    assert not any(tmp_path.iterdir())


def test_serving_prints_an_address_where_readings_arrive(dsad, tmp_path):
    command = [*DSAD, "demo", "--serve", "--devices", "2"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=environment(TMPDIR=tmp_path)
    ) as demo:
        try:
            url = demo.stdout.readline().removeprefix("Dashboard: ").strip()

            def checks_new_readings():
                devices = json.loads(dsad("status", url, "--json").out)["devices"]
                return all(device["health"].get("coverage") is not None for device in devices)

            wait_until(checks_new_readings, "readings to be checked against the band")
            children = psutil.Process(demo.pid).children()
        finally:
            demo.terminate()
    assert demo.returncode == 0
    assert all(map(has_ended, children))
    assert not any(tmp_path.iterdir())


def test_one_sensor_written_alone_has_the_rows_that_it_has_among_all(dsad, tmp_path):
    assert (
        dsad("demo", "--write", "all").code
        == dsad("demo", "--write", "one", "--device", "sensor-3").code
        == 0
    )
    assert len(list((tmp_path / "all").iterdir())) == 6
    (alone,) = (tmp_path / "one").iterdir()
    assert alone.read_bytes() == (tmp_path / "all" / "sensor-3.csv").read_bytes()


def test_streaming_appends_to_what_is_there_until_sigterm(tmp_path):
    sensor = generated.Sensor(1, tmp_path)
    sensor.create_file()
    sensor.append_reading()
    before = sensor.path.read_text()
    with subprocess.Popen([*DSAD, "demo", "--write", tmp_path, "--stream"], env=environment()) as stream:
        try:
            wait_until(lambda: len(sensor.path.read_text()) > len(before), "a new reading")
        finally:
            stream.terminate()
    assert stream.returncode == 0
    assert sensor.path.read_text().startswith(before)


@pytest.mark.parametrize(("number", "drift"), [(1, 0), (generated.DRIFTING_SENSOR, generated.FULL_DRIFT)])
def test_only_one_sensor_drifts(tmp_path, number, drift):
    sensor = generated.Sensor(number, tmp_path)
    sensor.create_file()
    for _ in range(generated.DRIFT_PEAKS + 100):
        sensor.append_reading()
    rows = np.loadtxt(sensor.path, delimiter=",", skiprows=1)
    errors = rows[:, -1] - generated.INTERCEPT - rows[:, :-1] @ [c.slope for c in generated.CHANNELS.values()]
    assert errors[: generated.FIRST_ROWS].mean() == pytest.approx(0, abs=1)
    assert errors[-100:].mean() == pytest.approx(drift, abs=1)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--stream", "--write"),
        ("--serve --json", "only one of"),
        ("--write . --device roof", "sensor-1"),
        ("--write sensor-1.csv", "cannot write"),
        ("--write .", "not a file of the demo"),
    ],
)
def test_faults(dsad, tmp_path, flags, cause):
    (tmp_path / "sensor-1.csv").write_text("the user's own\n")
    assert cause in dsad("demo", *flags.split()).error()
    assert (tmp_path / "sensor-1.csv").read_text() == "the user's own\n"


def test_served_sensors_share_their_weather_and_one_dies(tmp_path):
    targets = []
    for number in (generated.DYING_SENSOR, 2):
        sensor = generated.NearbySensor(number, tmp_path, 1.7e9)
        sensor.create_file()
        for _ in range(generated.DIES_AFTER + 5):
            sensor.append_reading()
        targets.append(np.genfromtxt(sensor.path, delimiter=",", skip_header=1)[:, -1])
    assert [np.isnan(each).sum() for each in targets] == [5, 0]
    assert np.corrcoef(np.array(targets)[:, :-5])[0, 1] > 0.7
