"""The readings database when it is damaged, and when an earlier release has written it."""

import json
import shutil
import sqlite3
import time
from contextlib import closing

import msgpack
import numpy as np
import pytest

from dsad_agent.readings.options import LiveOptions, Window
from dsad_agent.readings.store import Store
from dsad_migrations import database as migration
from dsad_model.settings import ModelConfig
from support.agents import Agents
from support.live import HEADER, lines, timed
from support.outside import ROOT

FORMATS, PAGE = ROOT / "tests/formats", 4096
WRITTEN = 1_798_916_720  # when release 0.3.0 wrote `agent-state-2/timed`


def execute(statement):
    def damage(path):
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(statement)

    return damage


def edit(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


def zeroed(data, size):
    start = len(data) // 2 // PAGE * PAGE + PAGE - size
    return data[:start] + bytes(size) + data[start + size :]


DAMAGE = {  # and the least of 2,990 rows that are left
    "page cut off": (edit(lambda data: data[:-PAGE]), 2900),
    "part of a page cut off": (edit(lambda data: data[:-1000]), 2900),
    "half cut off": (edit(lambda data: data[: len(data) // 2]), 1000),
    "page zeroed": (edit(lambda data: zeroed(data, PAGE)), 2900),
    "sector zeroed": (edit(lambda data: zeroed(data, 512)), 2900),
    "value changed": (execute("UPDATE readings SET numbers = zeroblob(40) WHERE id = 500"), 2989),
    "table dropped": (execute("DROP TABLE checks"), 2990),
    "stub": (edit(lambda data: data[:50]), 0),
    "empty": (edit(lambda data: b""), 0),
    "text": (edit(lambda data: b"not a database, but somebody's notes"), 0),
    "foreign": (execute("PRAGMA application_id = 0"), 0),
    "newer": (execute("PRAGMA user_version = 99"), 0),
}


@pytest.mark.parametrize(("damage", "least"), DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_database_is_salvaged_and_kept_and_the_problem_lasts(device, damage, least):
    device.start(data=False)
    device.send(timed(0, 1000))
    device.delete(10, 19)
    device.send(timed(1000, 3000))
    device.stop()
    damage(device.database)
    content, kept = device.database.read_bytes(), device.state_dir / "readings.sqlite.set-aside-1"
    held = device.start(data=False)
    assert len(set(held)) == len(held) >= least
    assert set(held) <= set(range(3000)) - set(range(10, 20))
    assert device.values("x") == [y + 0.25 for y in held]
    device.send(timed(3000, 3001))
    assert device.start(data=False) == [*held, 3000]
    assert kept.read_bytes() == content
    assert kept.name in device.ledger.problems["damaged readings"]
    kept.unlink()
    assert not any(device.ledger.problems.values())


@pytest.mark.parametrize("name", ["half cut off", "stub"])
def test_after_damage_the_file_gives_its_rows_again_but_not_the_deleted_ones(device, name):
    device.path.write_text(HEADER + lines(0, 3000))
    device.start()
    device.delete(2900, 2989)
    device.stop()
    DAMAGE[name][0](device.database)
    assert sorted(device.start()) == [*range(2900), *range(2990, 3000)]


def test_after_damage_deleted_rows_without_a_time_stay_away_too(device, clock):
    device.path.write_text("x,y\n" + "".join(f"1,{y}\n" for y in range(2000)))
    device.start()
    clock.now += 60
    device.append("1,2000\n1,2001\n")
    device.ledger.erase((clock.now - 1, clock.now), None)
    device.stop()
    DAMAGE["page cut off"][0](device.database)
    assert sorted(device.start()) == list(range(2000))


def test_a_commit_asks_for_a_full_flush(tmp_path):
    with closing(Store(tmp_path / "readings.sqlite")) as store:
        store.commit()
        assert store.read("PRAGMA fullfsync") == [(1,)]


def test_version_1_is_migrated(device):
    shutil.copy(FORMATS / "readings-1.sqlite", device.database)
    device.configure(features=["x", "wind"])
    device.path.write_text("x,wind,y\n2.25,N,2\n3.25,S,3\n")
    for _ in range(2):
        assert device.start() == [0, 1, 4, 2, 3]
        assert device.values("wind") == ["N", "S", None, "N", "S"]
        assert device.table.times.instants[2] == 1797730369.851632  # its arrival
        assert [(check.value, check.upper) for check in device.alerts.outliers] == [(4, 1)]
        assert device.send([{"x": 0, "wind": None, "y": 4}], key="sample").duplicate


@pytest.mark.parametrize(
    "columns", [{"ts": 1_577_840_400_000}, {"year": 2020, "month": 1, "day": 1, "hour": 1}], ids=str
)
def test_a_reading_of_version_1_gets_the_time_among_its_numbers(device, columns):

    block = [[name, [], np.float64(value).tobytes()] for name, value in (columns | {"y": 4}).items()]
    shutil.copy(FORMATS / "readings-1.sqlite", device.database)
    execute(f"UPDATE blocks SET data = x'{msgpack.packb(block).hex()}' WHERE origin = 'sent'")(
        device.database
    )
    device.start(data=False)
    assert device.table.times.instants[-1] == 1_577_840_400


@pytest.mark.parametrize("error", [-365 * 86_400, 0, 30 * 86_400])
def test_arrivals_of_version_1_get_a_whole_window_whatever_the_date(device, clock, error):
    shutil.copy(FORMATS / "readings-1.sqlite", device.database)
    device.window, clock.now = Window(age=86_400), 1_797_730_400 + error
    assert device.start(data=False) == [0, 1, 4]
    clock.now += 1.1 * 86_400
    assert device.look() == []


def test_version_2_is_migrated(device):
    shutil.copy(FORMATS / "readings-2.sqlite", device.database)
    device.configure(features=["x", "wind"])
    assert device.start(data=False) == [0, 1]
    assert (device.values("x"), device.values("wind")) == ([0.25, None], ["N", "S"])
    assert device.table.times.instants.tolist() == [1_577_836_800, 1_577_840_400]


def test_version_3_opens_with_its_deletion_and_can_undo_it(device):
    shutil.copy(FORMATS / "readings-3.sqlite", device.database)
    shutil.copy(FORMATS / "readings-3-deleted.sqlite", device.state_dir / "deleted.sqlite")
    device.configure(features=["x", "wind"])
    assert device.start(data=False) == [0, 1, 3]
    assert (device.values("x"), device.values("wind")) == ([0.25, None, 3], ["N", "S", "N"])
    restored, _ = device.ledger.erase(None, None)
    assert sorted(restored.column("y").cells()) == [0, 1, 2, 3]


def install(device, name):
    """A state directory of 0.3.0, and what that release held."""
    sample = FORMATS / "agent-state-2" / name
    shutil.copytree(sample / "state", device.state_dir, dirs_exist_ok=True)
    shutil.copy(sample / "log.csv", device.path)
    expected = json.loads((sample / "expected.json").read_text())
    device.config, device.window = ModelConfig.parse(expected["model"]), Window(expected.get("window_rows"))
    return expected


def pairs(x, y):
    return sorted(zip(x, y, strict=True))


@pytest.mark.parametrize("name", ["timed", "untimed"])
def test_an_upgrade_keeps_the_rows_and_the_deletions_of_release_0_3(device, name):
    expected = install(device, name)
    for _ in range(2):
        held, ledger = device.start(), device.ledger
        assert pairs(device.values("x"), held) == pairs(**expected["held"])
        assert {name: len(copy) for name, copy in ledger.neighbours.heard.items()} == expected["heard"]
        assert (ledger.announcements.table.rows, ledger.deleted_spans) == (
            expected["announced"],
            expected["spans"],
        )
        assert {check.value for check in ledger.monitor.recent} & set(expected["with_deleted"]["y"]) <= set(
            held
        )
        assert not ledger.findings
        assert ledger.monitor.calibration.saved()["tracker"] == expected["tracker"]
        device.path.write_text("")
    held = device.undo()
    assert pairs(device.values("x"), held) == pairs(**expected["with_deleted"])


def test_an_upgrade_that_is_interrupted_loses_nothing(device, monkeypatch):
    def fail(*arguments):
        raise KeyboardInterrupt

    expected = install(device, "timed")
    for place, name in ((migration, "_state_3"), (Store, "commit"), (Store, "put_entries")):
        with monkeypatch.context() as patch:
            patch.setattr(place, name, fail)
            with pytest.raises(KeyboardInterrupt):
                device.start()
        device.ledger = None
    assert sorted(device.start()) == sorted(expected["held"]["y"])


@pytest.mark.parametrize("name", ["timed", "untimed"])
@pytest.mark.parametrize("follows", [False, True], ids=["no --data", "no file"])
def test_an_upgrade_keeps_the_deletions_for_a_file_that_turns_up_later(device, name, follows):
    expected = install(device, name)
    content = device.path.read_bytes()
    device.path.unlink()
    device.start(data=follows)
    device.path.write_bytes(content)
    assert sorted(device.look() if follows else device.start()) == sorted(expected["held"]["y"])
    assert sorted(device.undo()) == sorted(expected["with_deleted"]["y"])


def test_an_upgrade_keeps_the_deletions_for_rows_that_a_later_export_has(device):
    expected = install(device, "timed")
    content = device.path.read_text()
    device.path.write_text("time,x,z,y\n2024-02-01 00:00,1,1,99\n")
    device.start()
    device.path.write_text(content)
    assert sorted(device.look()) == [*sorted(expected["held"]["y"]), 99]
    device.append("2024-01-04 00:00,1,1,100\n")  # a deleted reading, corrected
    assert sorted(device.start()) == [*sorted(expected["held"]["y"]), 99, 100]


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_an_upgrade_keeps_the_deletions_on_the_same_rows_under_another_zone(device, zone):
    expected = install(device, "timed")
    device.configure(zone=zone)
    assert sorted(device.start()) == sorted(expected["held"]["y"])


def test_a_damaged_database_of_version_2_is_salvaged_too(device):
    expected = install(device, "timed")
    execute("UPDATE blocks SET data = substr(data, 1, 100) WHERE origin = 'ahead'")(device.database)
    assert sorted(device.start()) == sorted(expected["held"]["y"])
    assert device.ledger.problems["damaged readings"]


async def test_an_agent_of_release_0_3_goes_on_with_its_pin_and_its_forecast(tmp_path, monkeypatch):
    # A forecast expires, so the upgrade takes place just after the sample's last reading came.
    offset = WRITTEN - time.monotonic()
    monkeypatch.setattr(time, "time", lambda: offset + time.monotonic())
    sample = FORMATS / "agent-state-2/timed"
    expected = json.loads((sample / "expected.json").read_text())
    async with Agents(tmp_path, "ab") as agents:
        agents.model = expected["model"]
        agents.write_config()
        shutil.copytree(sample / "state", agents.state_dir("a"))
        agents.start("a", live=LiveOptions(sample / "log.csv"))
        status = await agents.wait_for_status("a", lambda status: status["neighbours"])
        assert (status["model_version"], status["model_pinned"], status["problems"]) == (7, True, [])
        [nearest] = (await agents.get("a", "/v1/forecast"))["horizons"]
        assert nearest["quantiles"] == pytest.approx(
            [8.238655990667105, 11.835845448569511]
        )  # as 0.3.0 served
