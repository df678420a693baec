"""An agent process, Mosquitto and the real Home Assistant. `make test-home-assistant` runs this."""

import json
import re
import subprocess
from pathlib import Path

import pytest
import yaml

from dsad_agent.home_assistant import units
from dsad_readings.times.times import iso_text
from support.broker import Mosquitto
from support.cluster import Cluster
from support.image import run
from support.outside import ROOT, require
from support.samples.hourly import FORECAST, HOUR, NOW, TARGET, hourly, write_hourly
from support.waiting import PATIENCE, wait_until

PYTHON = ROOT / ".venv-home-assistant/bin/python"
DEVICE = "Büro 2.{{ 1 }}"
PREFIX = "dsad_buro_2_1_"  # of its entities' ids


class HomeAssistant:
    def __init__(self, folder, port):
        self._folder, self._port = folder, port
        folder.mkdir()
        (folder / "configuration.yaml").touch()

    def start(self):
        (self._folder / "seen.json").write_text('{"devices": [], "entities": {}}')
        with (self._folder / "log").open("ab") as log:
            command = [PYTHON, "-I", Path(__file__).with_name("instance.py"), self._folder, str(self._port)]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

    def stop(self):
        self._process.terminate()
        self._process.wait(PATIENCE)

    def log(self):
        return (self._folder / "log").read_text()

    def seen(self):
        assert self._process.poll() is None, self.log()
        return json.loads((self._folder / "seen.json").read_text())

    def render(self, template):
        (self._folder / "draft").write_text(template)
        (self._folder / "draft").rename(self._folder / "template")
        return wait_until(lambda: self.seen().get("rendered"), "the template", self.log)

    def wait_for(self, **wanted):
        """All entities by the end of their id, once these have their state, or one that passes their test."""

        def reached():
            found = {name.partition(PREFIX)[2]: each for name, each in self.seen()["entities"].items()}
            states = ((found.get(name, {}).get("state"), test) for name, test in wanted.items())
            return (
                all(state and (test(state) if callable(test) else state == test) for state, test in states)
                and found
            )

        return wait_until(reached, str(wanted), lambda: f"{self.seen()}\n{self.log()}")


@pytest.fixture
def home(tmp_path):
    require(PYTHON.exists(), "Home Assistant is not installed: make test-home-assistant")
    # A broker that forgets all in a restart is the harder case.
    with (
        Mosquitto(tmp_path, "allow_anonymous true\npersistence false") as broker,
        Cluster(tmp_path, [DEVICE], model=FORECAST) as cluster,
    ):
        write_hourly(cluster.data_path(DEVICE), hourly(last=-1))
        home = HomeAssistant(tmp_path / "home", broker.port)
        home.broker, home.cluster = broker, cluster
        home.start_agent = lambda: cluster.start(DEVICE, "--mqtt", broker.url, "--home-assistant")
        home.start()
        try:
            home.start_agent()
            cluster.wait_for_model()
            cluster[DEVICE].post("/v1/readings", hourly(1, **{TARGET: 21.5}))
            yield home
        finally:
            home.stop()
    # It may only complain of the broker's absence.
    assert [line for line in home.log().splitlines() if "mqtt.client" not in line] == []


def test_the_agent_is_one_device_with_its_values_and_problems(home):
    agent = home.cluster[DEVICE]
    home.cluster.wait_for_model(where=lambda model: model["version"] > 1)
    forecast, [check] = agent.get("/v1/forecast").json(), agent.get("/v1/readings").json()["readings"]
    low, middle, high = forecast["horizons"][0]["quantiles"]
    found = home.wait_for(reading="21.5", status="ready", forecast=f"{middle:.6g}")
    assert home.seen()["devices"] == [f"dsad {DEVICE}"]
    numbers = {
        "band_low": check["lower"],
        "band_high": check["upper"],
        "forecast_low": low,
        "forecast_high": high,
    }
    assert {name: float(found[name]["state"]) for name in numbers} == pytest.approx(numbers, rel=1e-5)
    assert {found[name]["unit_of_measurement"] for name in numbers} == {"°C"}
    assert {found[name]["device_class"] for name in numbers} == {"temperature"}
    assert [found[name].get("state_class") for name in ("reading", "forecast")] == ["measurement", None]
    assert found["forecast_time"]["state"] == iso_text(NOW + HOUR).replace("Z", "+00:00")
    assert [each["horizon"] for each in found["forecast"]["forecast"]] == ["1h", "2h", "3h", "4h"]
    assert found["outlier"]["state"] == ("on" if check["outlier"] else "off")
    assert (found["problem"]["state"], found["problems"]["state"]) == ("off", "OK")

    agent.post("/v1/readings", [{"x": 1.0}] * 30)
    home.wait_for(reading="unknown", band_low="unknown", outlier="unknown", problem="on")
    home.wait_for(problems=lambda text: text.startswith("Silent: the last 30 readings have no"))

    home.cluster.model["features"] = ["x" * 300]
    home.cluster.write_config()
    found = home.wait_for(status="failed", problems=lambda text: len(text) == 255)
    assert len("; ".join(found["problem"]["problems"])) > 255


def test_it_takes_every_unit_with_its_classes():
    require(PYTHON.exists(), "Home Assistant is not installed: make test-home-assistant")
    names = ["x", *(words.split("|")[0].replace(" ?", "") for _, _, words in units._BY_NAME)]
    described = [units.described(unit, name) for unit in units._SPELLINGS.values() for name in names]
    assert {each.get("device_class") for each in described} >= {
        *units._BY_UNIT,
        *(row[0] for row in units._BY_NAME),
    }
    script = """
import json, sys
from homeassistant.components.sensor import const
for each in json.load(sys.stdin):
    if kind := each.get("device_class"):
        unit = each["unit_of_measurement"]
        assert const.AMBIGUOUS_UNITS.get(unit, unit) in const.DEVICE_CLASS_UNITS[kind], each
        assert each.get("state_class") in {None, *const.DEVICE_CLASS_STATE_CLASSES[kind]}, each
"""
    run(PYTHON, "-I", "-c", script, input=json.dumps([*described, *map(units.as_measurement, described)]))


def test_the_manuals_template_gives_emhass_the_forecast(home):
    manual = (ROOT / "docs/home-assistant.md").read_text()
    [command] = yaml.safe_load(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1])["rest_command"].values()
    rows = home.wait_for(reading="21.5", forecast=lambda state: state[0].isdigit())["forecast"]["forecast"]
    payload = json.loads(home.render(command["payload"].replace("dsad_roof_", PREFIX)))
    assert list(payload["load_power_forecast"]) == [each["time"] for each in rows]
    assert list(payload["load_power_forecast"].values()) == pytest.approx(
        [1000 * each["value"] for each in rows], rel=0.1
    )


def test_it_comes_back_after_each_part_restarts(home):
    entities = home.wait_for(reading="21.5").keys()
    for stop in (home.cluster[DEVICE].kill, lambda: home.cluster[DEVICE].stop()):
        stop()
        home.wait_for(**dict.fromkeys(entities, "unavailable"))
        home.start_agent()
        home.wait_for(reading="21.5")

    home.stop()
    before = len(home.broker.log())
    home.start()
    home.wait_for(reading="21.5")
    birth = r"Received PUBLISH .*'homeassistant/status', \.\.\. \(6 bytes"  # online
    wait_until(lambda: re.search(birth, home.broker.log()[before:]), "its start to be over")

    home.broker.stop()
    home.wait_for(reading="unavailable")
    home.broker.start()
    assert home.wait_for(reading="21.5").keys() == entities
    assert home.seen()["devices"] == [f"dsad {DEVICE}"]
