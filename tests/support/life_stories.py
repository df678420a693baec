"""Seeded stories of a running network. At each rest, each device is held against a fresh fit of all rows.

Its loss on the readings that come next must be within `TOLERANCE` of that fit's, or its status must say why
not. Its forecast must be from its latest reading, or have a reason. And its disk must hold every reading
that it has acknowledged, unless that was deleted, replaced or left the window.

The fresh fit differs only in remembering nothing: it has the same graph and settings, reads the device's
sound rows as its past, and is tracked on the latest of them. Neither tracker learns from the judged readings,
as that would soon hide a wrong shift.

    python -m support.life_stories --stories 200
"""

import argparse
import csv
import itertools
import multiprocessing
import random
import sys
import tempfile
import time
import traceback
from collections import defaultdict
from contextlib import closing
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from dsad.simulator import simulate
from dsad_agent.readings.options import Window
from dsad_agent.readings.store import Store
from dsad_model.prediction.tracking import Tracker
from dsad_protocol.policy import Policy
from dsad_readings.frames import frame_table
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.table import Table
from dsad_readings.times.times import is_within
from support.living_network import AS_INIT_WRITES, LivingNetwork
from support.samples.tables import mean_pinball

TOLERANCE = 1.3  # on so few rows, terms that were chosen a little earlier can be that much worse by chance
START, HOUR, FIRST_ROWS, JUDGED_ROWS = 1_700_000_000 // 3600 * 3600, 3600, 300, 200
# A loose gap and a given λ make a fit several times quicker.
BASE = {"target": "y", "features": "x,z,spare", "tau": [0.1, 0.5, 0.9], "tol": 1e-3, "lambda": 0.01}
SHAPES = [
    {"lambda": "auto"},
    {"track": True},
    {"terms": "s(x),lag(z,2h)"},
    {"terms": "auto"},
    {"terms": "s(x)", "horizon": "2h"},
    {"terms": "auto", "horizon": "1h"},
    {"terms": "auto", "horizon": "1h..3h", "tol": None, "lambda": "auto"},
    {"terms": "auto", "horizon": "2h", "ahead": "z", "tol": None, "lambda": "auto"},
]


def stamp(hour):
    return datetime.fromtimestamp(START + hour * HOUR, UTC).isoformat()


class Sensor:
    """y bends with x, and rests on zero until `shift` takes it away."""

    def __init__(self, seed, hour=0, size=1.0):
        self.random, self.hour, self.size = np.random.default_rng(seed), hour, size
        self.state, self.shift, self.floor = np.zeros(2), 0.0, 0.0
        self.fault = self.dead = None

    def read(self, count):
        rows = []
        for _ in range(count):
            self.state = 0.8 * self.state + 0.6 * self.random.normal(size=2)
            x, z = 3 + self.shift + self.state[0], self.state[1]
            y = max(2 * x + abs(x - 3) / 2 + z - 3 + 0.4 * self.random.normal(), self.floor)
            row = {"time": stamp(self.hour), "x": x, "z": z, "spare": self.random.normal()}
            row["y"] = self.size * (self.fault(y) if self.fault else y)
            rows.append(row | ({self.dead: None} if self.dead else {}))
            self.hour += 1
        return rows

    def sound_future(self, count):
        twin = deepcopy(self)
        twin.fault = twin.dead = None
        twin.random = np.random.default_rng(self.hour)
        return twin.read(count)


class AuditedNetwork(LivingNetwork):
    """It notes which readings each device must hold: for each time, the values of the target."""

    def __init__(self, *arguments):
        self.due, self.deleted = defaultdict(dict), defaultdict(dict)
        super().__init__(*arguments)

    def send(self, name, rows, is_ahead=False):
        super().send(name, rows, is_ahead)
        self.note(name, [] if is_ahead else rows)

    def note(self, name, rows):
        batch = defaultdict(list)
        for row in rows:
            batch[datetime.fromisoformat(row["time"]).timestamp()].append(row["y"])
        due = self.due[name] = self.due[name] | batch
        excess = sum(map(len, due.values())) - (self[name].options.window.rows or np.inf)
        for moment in sorted(due, key=lambda moment: moment if moment < time.time() else 0):
            if excess > 0:
                excess, due[moment] = excess - len(due[moment]), due[moment][excess:]
        self.due[name] = {moment: values for moment, values in due.items() if values}

    def delete(self, name, span):
        super().delete(name, span)
        due, deleted = self.due[name], self.deleted[name]
        if span:
            deleted |= {moment: due.pop(moment) for moment in list(due) if span[0] <= moment <= span[1]}
        else:
            self.due[name] = self.deleted.pop(name) | due
            self.note(name, [])

    def on_disk(self, name):
        held = defaultdict(list)
        with closing(Store(self[name].folder / "readings.sqlite")) as store:
            store.open(lambda: None)
            for table in filter(None, (table for _, table in store.rows())):
                for moment, y in zip(table.times.instants.tolist(), table.column("y").cells(), strict=True):
                    held[moment].append(y)
        return dict(held)

    def audit(self):
        for name, member in self.members.items():
            assert self.on_disk(name) == self.due[name], f"{name} does not hold what it has acknowledged"
            sound = sum(len(values) for moment, values in self.due[name].items() if moment < time.time())
            assert member.table.rows == sound, f"{name} fits {member.table.rows} of {sound} sound readings"


class Story:
    def __init__(self, seed, folder, mishaps=0.5):
        """`mishaps` is the share of events that follow on something happening to a device's readings."""
        self.mishaps, self.fate, self.logs = mishaps, random.Random(-seed), defaultdict(list)
        self.random, self.seed, self.told = random.Random(seed), seed, [str(SHAPES[seed % len(SHAPES)])]
        policy = AS_INIT_WRITES if seed % 5 else Policy(min_rows=20, min_new_rows=10)
        self.network = AuditedNetwork(folder, "abcd", BASE | SHAPES[seed % len(SHAPES)], policy)
        self.sensors = {name: Sensor([seed, ord(name)]) for name in "abcd"}
        if "tol" in SHAPES[seed % len(SHAPES)]:
            self.sensors["d"].size = 8.0
        self.newest, self.ratios, self.excused = {}, [], 0

    def run(self, events=8):
        with self.network:
            self.readings(FIRST_ROWS)
            self.network.settle()
            for _ in range(events):
                if self.fate.random() < self.mishaps:
                    mishap, name = self.fate.choice(MISHAPS), self.fate.choice(self.awake())
                    self.told.append(f"{mishap.__name__} {name}")
                    mishap(self, name)
                event = self.random.choice(EVENTS)
                self.told.append(f"{event.__name__} {(name := self.random.choice(self.awake()))}")
                event(self, name)
                if self.random.random() < 0.25:  # the next event cuts into the fit
                    self.network.deliver(most=self.random.randrange(60))
                    continue
                self.network.settle()
                self.judge()

    def awake(self):
        return [name for name, member in self.network.members.items() if not member.is_asleep]

    def readings(self, count, batches=1):
        for _, name in itertools.product(range(batches), self.network.members):
            self.send(name, self.sensors[name].read(count))
            if name == list(self.network.members)[-1] and batches > 1:
                self.network.settle()

    def send(self, name, rows):
        self.network.send(name, rows)
        self.go_on_from(name, rows)

    def go_on_from(self, name, rows):
        self.newest[name] = rows[-1]
        if self.network.config.ahead and not self.sensors[name].dead:
            later = deepcopy(self.sensors[name]).read(3)
            self.network.send(
                name, [{key: row[key] for key in ("time", "z")} for row in later], is_ahead=True
            )

    def new(self, name):
        self.readings(self.random.choice([1, 12, 60]))

    def late(self, name):
        late = Sensor([self.seed, len(self.told)], -100 * len(self.told), self.sensors[name].size)
        self.network.send(name, late.read(80))

    def repeated(self, name):
        self.network.send(name, [self.newest[name]] * 30)

    def future(self, name):
        self.network.send(name, [self.newest[name] | {"time": "2099-01-01T00:00:00Z"}])
        self.readings(3)

    def shift(self, name):
        by = self.random.choice([-6, 6])
        for sensor in self.sensors.values():
            sensor.shift, sensor.floor = sensor.shift + by, -np.inf
        self.readings(30, batches=3)

    def fault(self, name):
        self.sensors[name].fault = self.random.choice(
            [lambda y: y + 300, lambda y: 7.0, lambda y: 50 * y + 200]
        )
        self.readings(40, batches=2)
        self.judge()
        self.sensors[name].fault = None
        self.readings(15, batches=2)

    def deletion(self, name):
        """Of a stretch that was off, but too little so for quarantine; or of a few rows."""
        sensor, count = self.sensors[name], self.random.choice([3, 50])
        first, sensor.fault = sensor.hour, lambda y: y + 3
        self.readings(count)
        sensor.fault = None
        self.network.settle()
        self.readings(2)
        self.network.delete(name, (START + first * HOUR, START + (first + count - 1) * HOUR))

    def undoing(self, name):
        self.network.delete(name, (START + 20 * HOUR, START + self.random.choice([22, 120]) * HOUR))
        self.network.settle()
        self.network.delete(name, None)
        self.readings(30)

    def dead_channel(self, name):
        self.sensors[name].dead = self.random.choice(["z", "spare"])
        self.readings(30)
        self.network.settle()
        self.judge()
        assert any(repr(self.sensors[name].dead) in text for text in self.network[name].warnings)
        self.sensors[name].dead = None
        self.readings(5)

    def sleep(self, name):
        if len(self.awake()) > 1:
            self.network.sleep(name)
        self.readings(25)

    def wake(self, name):
        for each in self.network.members.keys() - self.awake():
            self.network.start(each)

    def restart(self, name):
        self.network.start(name)

    def join(self, name):
        newcomer, elder = f"new{len(self.told)}", self.sensors[name]
        self.sensors[newcomer] = sensor = Sensor([self.seed, len(self.told)], elder.hour - 60)
        sensor.shift, sensor.floor = elder.shift, elder.floor
        self.network.join(newcomer)
        self.send(newcomer, sensor.read(60))

    def leave(self, name):
        if len(self.awake()) > 3:
            self.network.remove(name)

    def settings(self, name):
        self.network.configure(BASE | (shape := self.random.choice(SHAPES)))
        self.told[-1] += f" {shape}"

    def pin(self, name):
        member = self.network[name]
        member.pinned = None if member.pinned else member.latest

    def corrected(self, name):
        rows = self.sensors[name].read(5)
        for change in (0, 0.5, 0):
            self.send(name, [row | {"y": row["y"] + change} for row in rows])

    def deleted_and_sent_again(self, name):
        first, rows = self.sensors[name].hour, self.sensors[name].read(24)
        self.send(name, [row | {"y": row["y"] + 1} for row in rows])
        self.network.delete(name, (START + first * HOUR, START + (first + 23) * HOUR))
        self.send(name, rows)

    def zone(self, name):
        self.network.configure(self.network.config.model_dump(by_alias=True) | {"zone": "Asia/Kolkata"})

    def window(self, name):
        """It is full from now on, and history comes."""
        member = self.network[name]
        member.options = replace(member.options, window=Window(rows=max(member.table.rows + 20, FIRST_ROWS)))
        self.network.start(name)
        self.late(name)

    def log(self, name, again=0, mode="a"):
        """New readings reach the device's data file, behind so many of the last that it had."""
        member, rows = self.network[name], self.sensors[name].read(8)
        path, earlier = member.folder / "log.csv", self.logs[name][-again:] if again else []
        with path.open(mode) as file:
            writer = csv.DictWriter(file, list(rows[0]))
            if not file.tell():
                writer.writeheader()
            writer.writerows(earlier + rows)
        self.logs[name] += rows
        if not (member.options.data and member.node):
            member.options = replace(member.options, data=path)
            self.network.start(name)
        member.refresh()
        self.network.note(name, rows)
        self.go_on_from(name, rows)

    def reopened(self, name):
        self.log(name)
        self.log(name, mode="w")

    def exported(self, name):
        """Over a file from which a row has been deleted."""
        self.log(name)
        deleted = START + (self.sensors[name].hour - 3) * HOUR
        self.network.delete(name, (deleted, deleted))
        self.log(name, again=6, mode="w")

    def archived(self, name):
        self.log(name)
        self.network.stop(name)
        (folder := self.network[name].folder / f"archive-{len(self.told)}").mkdir()
        (folder.parent / "log.csv").rename(folder / "log.csv")
        self.log(name)

    def damaged(self, name):
        """The database loses its last page, and with it no more readings than a page holds."""
        network, path = self.network, self.network[name].folder / "readings.sqlite"
        network.stop(name)
        path.write_bytes(path.read_bytes()[:-4096])
        network.start(name)
        assert network[name].ledger.problems["damaged readings"]
        due, held = network.due[name], network.on_disk(name)
        known = {*itertools.chain(*due.values()), *(row["y"] for row in self.logs[name])}
        assert set(itertools.chain(*held.values())) <= known
        assert sum(map(len, due.values())) - sum(map(len, held.values())) <= 50
        network.due[name] = held
        self.send(name, self.sensors[name].read(3))

    def judge(self):
        network = self.network
        network.audit()
        tables = {name: member.table for name, member in network.members.items()}
        fresh = simulate(
            tables,
            list(itertools.combinations(tables, 2)),
            network.config,
            policy=network.policy,
            as_agents=True,
        )
        for name in self.awake():
            member, status = network[name], network[name].node.status()
            assert (status.state, status.reason) == ("ready", None), name
            assert member.latest.model.settings == network.config.digest, name
            if not status.missing_devices:
                assert set(member.latest.model.devices) <= set(network.members), "it has a removed device"
            if member.pinned:
                continue
            self.judge_forecast(member)
            ours, theirs = self.loss(name, member.predict), self.loss(name, self.afresh(fresh, member))
            # A warning about stamps, columns or a young model's rival is no reason for a worse prediction.
            excuses = [
                text for text in member.warnings if "over twice" in text or "devices that are away" in text
            ]
            assert ours < TOLERANCE * theirs or excuses, (
                f"{name} has a loss of {ours:.3g}, and a fresh fit {theirs:.3g}"
            )
            self.excused += bool(ours >= TOLERANCE * theirs)
            self.ratios.append(ours / theirs)

    def judge_forecast(self, member):
        forecast, sensor = member.forecast(), self.sensors[member.name]
        uses = member.model.predictor().schema.inputs
        config = self.network.config
        if config.horizon and (config.fills_gaps or sensor.dead not in uses):
            assert len(forecast.horizons) == len(member.model.horizons), (member.name, forecast)
            assert forecast.origin == START + (sensor.hour - 1) * HOUR, (member.name, forecast)
            assert forecast.model_version == member.model.version
        else:
            assert (forecast.horizons, bool(forecast.reason)) == ([], True), (member.name, forecast)

    def afresh(self, model, member):
        predictor, config = model.predictor(member.name), self.network.config
        if member.name in model.in_quarantine:
            return predictor.predict
        table, now = cleaned(member.table, config), START + self.sensors[member.name].hour * HOUR
        instants = table.times.instants
        sound = table.take((instants < now) & ~is_within(instants, predictor.set_aside))
        latest, earlier = sound.take(slice(-JUDGED_ROWS, None)), sound.take(slice(-JUDGED_ROWS))
        tracker = Tracker.new(len(config.tau)) if config.is_tracked else None
        tracker = predictor.replay(latest, [earlier], tracker).tracker
        return lambda rows: predictor.predict(rows, [sound], tracker)

    def loss(self, name, predict):
        rows = self.sensors[name].sound_future(JUDGED_ROWS)
        table = as_table(rows, self.network.config)
        quantiles = predict(table).quantiles
        lead = int(self.network[name].model.predictor().horizon // HOUR)
        y = table.column("y").values
        return mean_pinball(y[5 + lead :], quantiles[5 : len(y) - lead, :3], BASE["tau"])


EVENTS = [
    *(Story.new, Story.late, Story.repeated, Story.future, Story.shift, Story.fault, Story.deletion),
    *(Story.undoing, Story.dead_channel, Story.sleep, Story.wake, Story.restart, Story.join, Story.leave),
    *(Story.settings, Story.pin),
]
MISHAPS = [
    *(Story.corrected, Story.deleted_and_sent_again, Story.zone, Story.window),
    *(Story.reopened, Story.exported, Story.archived, Story.damaged),
]


def as_table(rows, config) -> Table:
    frame = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return frame_table("rows", frame, [name for name in frame if name != "time"], config)


def tell(seed, **options):
    """The story, once it has held. If it does not, the error's note is what happened."""
    with tempfile.TemporaryDirectory() as folder:
        story = Story(seed, Path(folder), **options)
        try:
            story.run()
        except Exception as error:
            error.add_note(f"story {seed}: {', '.join(story.told)}")
            raise
    return story


def _outcome(seed):
    try:
        story = tell(seed)
    except Exception:
        return traceback.format_exc(-2), [], 0
    return None, story.ratios, story.excused


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stories", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    failed, ratios, excused = 0, [], 0
    with multiprocessing.Pool(2) as pool:
        for failure, own, count in pool.imap(_outcome, range(options.first, options.first + options.stories)):
            failed, ratios, excused = failed + bool(failure), ratios + own, excused + count
            print(failure or "", end="", flush=True)
    print(f"{options.stories - failed} of {options.stories} stories hold")
    print(
        f"Loss over a fresh fit's, at {len(ratios)} rests of a device: median {np.median(ratios):.3f}; "
        f"{excused} past {TOLERANCE}, each with a warning"
    )
    sys.exit(bool(failed))
