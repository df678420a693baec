"""What neighbours' readings gain and cost: the loss, a dead sensor's estimate, the bytes, and drift."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from benchmarks.measuring import Bench, Result
from benchmarks.rivals import rival_quantiles
from benchmarks.tasks import FITTED_SHARE, TAU, Site, real_tables
from dsad.simulator import simulate
from dsad_agent.monitoring.past import RECENT_ROWS
from dsad_errors.limits import MAX_SHARED_READINGS
from dsad_model.document import Model
from dsad_model.prediction.neighbours.blend import BlendPredictor
from dsad_model.prediction.neighbours.drift import DeviceHistory, DriftVerdict, judge
from dsad_model.prediction.predictor import Predictor
from dsad_model.prediction.tracking import Tracker
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import selected
from dsad_protocol.copies import Copy
from dsad_protocol.sharing import Sharing
from dsad_readings.series import TargetSeries, readings_at
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_service.topology import Edge, neighbours_of, shape_edges
from dsad_solver.arrays import Array
from dsad_solver.rows import pinball

SETTINGS = {"tau": TAU.tolist(), "terms": "auto", "neighbour_readings": True}
AIR = {"target": "PM2.5", "features": "PM10,SO2,NO2,CO,O3,TEMP,PRES,DEWP,RAIN,WSPM,wd"}
TASKS: dict[str, tuple[str, dict[str, Any]]] = {
    "Beijing PM2.5": ("beijing", AIR),
    "Rooftop solar": ("rooftop_solar", {"target": "power"}),
    "Wave height": ("ndbc_buoys", {"target": "WVHT", "features": "WDIR,WSPD,GST,DPD,APD,PRES,ATMP,WTMP"}),
    "Grid load": ("grid_load", {"target": "load"}),
}
MONTH, LOOK_EVERY, GAIN = 720, 24, 0.3  # in hourly readings; and the drift at the end of the month
WEBSOCKET_BYTES = 6  # around a short frame, from the end that dialled


@dataclass
class Study:
    """The first four fifths of each device's rows are fitted, and the rest are scored."""

    tables: Mapping[str, Table]
    config: ModelConfig

    @classmethod
    def of(cls, folder: str, options: Mapping[str, Any]) -> "Study":
        config = ModelConfig.parse(SETTINGS | options)
        return cls(
            {name: cleaned(each, config) for name, each in real_tables(folder, config).items()}, config
        )

    def cut(self, name: str) -> int:
        return int(FITTED_SHARE * self.tables[name].rows)

    def times(self, name: str) -> Array:
        times = self.tables[name].times
        assert times is not None
        return times.instants

    def values(self, name: str) -> Array:
        return numbers_of(self.tables[name], self.config.target)

    @cached_property
    def series(self) -> dict[str, TargetSeries]:
        """Rounded as on a link."""
        series = {}
        for name in self.tables:
            exact = TargetSeries.of(self.times(name), self.values(name))
            quantum = 2.0 ** Copy.of(exact).resolution.exponent
            series[name] = TargetSeries(exact.times, np.rint(exact.values / quantum) * quantum)
        return series

    def beside(self, name: str, other: str) -> Array:
        return readings_at(
            self.series[other], self.times(name), self.series[name].step, self.series[other].step
        )

    def most_alike(self, name: str) -> list[str]:
        def correlation(other: str) -> float:
            pairs = np.array([self.values(name), self.beside(name, other)])[:, : self.cut(name)]
            return float(np.corrcoef(pairs[:, ~np.isnan(pairs).any(axis=0)])[0, 1])

        return sorted(self.tables.keys() - {name}, key=correlation)[-2:]

    @cached_property
    def edges(self) -> list[Edge]:
        """A ring, and from each device to the two that are most alike."""
        pairs = [(name, other) for name in self.tables for other in self.most_alike(name)]
        return sorted({(min(pair), max(pair)) for pair in [*shape_edges("ring", list(self.tables)), *pairs]})

    @cached_property
    def model(self) -> Model:
        fitted = {name: table.take(slice(self.cut(name))) for name, table in self.tables.items()}
        return simulate(fitted, self.edges, self.config)

    def predictor(self, name: str, neighbours: list[str]) -> Predictor:
        around = BlendPredictor(self.model.blends[name], {each: self.series[each] for each in neighbours})
        return self.model.predictor(name).beside(around)

    def predicted(self, name: str, neighbours: list[str]) -> Array:
        return self.predictor(name, neighbours).predict(self.tables[name]).quantiles

    def tracked(self, name: str, neighbours: list[str]) -> Array:
        is_scored = np.arange(self.tables[name].rows) >= self.cut(name)
        return (
            self.predictor(name, neighbours)
            .replay(self.tables[name], (), Tracker.new(len(TAU)), is_scored)
            .expected
        )

    def rivals(self, linked: Mapping[str, Sequence[str]]) -> dict[str, list[Array]]:
        config = self.config.model_copy(update={"features": tuple(self.model.features)})
        ranked = {
            name: list(dict.fromkeys([*self.most_alike(name)[::-1], *own])) for name, own in linked.items()
        }
        return rival_quantiles({name: Site(rows, config) for name, rows in self.tables.items()}, ranked)

    def score(self, name: str, quantiles: Array) -> tuple[float, float]:
        """The loss over the device's level, and the band's coverage."""
        y, cut = self.values(name), self.cut(name)
        rows = cut + np.flatnonzero(~np.isnan(y + quantiles[:, 0])[cut:])
        errors = y[rows, None] - quantiles[rows]
        is_inside = (errors[:, 0] >= 0) & (errors[:, -1] <= 0)
        return float(pinball(errors, TAU).mean() / np.nanmean(np.abs(y[:cut]))), float(is_inside.mean())


def with_neighbours(bench: Bench) -> Iterator[Result]:
    for title, (folder, options) in TASKS.items():
        study = Study.of(folder, options)
        yield from _losses(title, study)
        yield from _bytes(title, study)
        if not (has_witnesses := sum(bool(blend.witnesses) for blend in study.model.blends.values())):
            continue
        sound = {name: study.model.predictor(name).experience(rows) for name, rows in study.tables.items()}
        start, end = study.cut(next(iter(sound))), min(table.rows for table in study.tables.values())
        usual = _flags(study, sound, range(start, end, LOOK_EVERY))
        share = np.mean([len(flagged) for flagged in usual.values()]) / len(sound)
        yield Result(
            f"{title}: devices whose neighbours can tell of drift; share of the time flagged",
            f"{has_witnesses} of {len(sound)}; {share:.2%}",
        )
        if folder == "beijing":
            yield from _drift(study, sound, usual)
            yield from _dead_station(study)


def _losses(title: str, study: Study) -> Iterator[Result]:
    scores, links = [], neighbours_of(study.edges, list(study.tables))
    for name, linked in links.items():
        others = sorted(linked)
        found = study.predicted(name, others), study.predicted(name, []), study.tracked(name, others)
        scores.append([study.score(name, each) for each in found])
    (loss, coverage), (alone, coverage_alone), (_, tracked) = np.mean(scores, axis=0)
    best = min(
        np.mean([study.score(name, own)[0] for name, own in zip(study.tables, each, strict=True)])
        for each in study.rivals({name: sorted(own) for name, own in links.items()}).values()
    )
    yield Result(f"{title}: loss over that without neighbours", f"{loss / alone:.3f}")
    yield Result(f"{title}: loss over the best rival's, with the same neighbours", f"{loss / best:.3f}")
    yield Result(
        f"{title}: coverage of the 80% band; tracked; without neighbours",
        f"{coverage:.0%}; {tracked:.0%}; {coverage_alone:.0%}",
    )


def _dead_station(whole: Study) -> Iterator[Result]:
    tables = {name: selected(table, [whole.config.target]) for name, table in whole.tables.items()}
    study, errors, coverages = (
        Study(tables, ModelConfig.parse(SETTINGS | {"target": whole.config.target})),
        [],
        [],
    )
    for name in tables:
        pair = study.most_alike(name)
        quantiles, mean = (
            study.predicted(name, pair),
            np.mean([study.beside(name, each) for each in pair], axis=0),
        )
        gaps = np.abs(study.values(name) - [quantiles[:, 1], mean])[:, study.cut(name) :]
        errors.append(gaps[:, ~np.isnan(gaps).any(axis=0)].mean(axis=1))
        coverages.append(study.score(name, quantiles)[1])
    own, rival = np.transpose(errors)
    what = "A dead station, from two neighbours and no features"
    yield Result(
        f"{what}: error over their mean's; at worst", f"{own.sum() / rival.sum():.3f}; {max(own / rival):.3f}"
    )
    yield Result(f"{what}: coverage of the 80% band", f"{np.mean(coverages):.0%}")


def _bytes(title: str, study: Study) -> Iterator[Result]:
    """Over one link, from the first device: its history, and then a month of readings."""
    name, costs = next(iter(study.tables)), []
    series = TargetSeries.of(study.times(name), study.values(name))
    first = len(series) - MONTH
    for batch in (1, 24):
        ends = Sharing(0, {}), Sharing(0, {})
        ends[0].link_up("there")
        ends[1].link_up("here")
        history = _send(series.take(slice(first)), *ends) / min(first, MAX_SHARED_READINGS)
        sent = sum(
            _send(series.take(slice(end)), *ends) for end in range(first + batch, len(series) + 1, batch)
        )
        costs.append(sent / MONTH)
    yield Result(
        f"{title}: bytes for a reading, sent singly; 24 at once; in a new link's history",
        "; ".join(f"{each:.1f}" for each in (*costs, history)),
    )


def _send(series: TargetSeries, sender: Sharing, receiver: Sharing) -> int:
    sender.set_own(series)
    sent = 0
    while frames := [frame for _, frame in sender.take_frames(0.0)]:
        for first in frames:
            frame: bytes | None = first
            ends = [(receiver, "here"), (sender, "there")]
            while frame:
                sent += len(frame) + WEBSOCKET_BYTES
                frame = ends[0][0].receive(ends[0][1], frame)
                ends.reverse()
    return sent


def _drift(study: Study, sound: dict[str, DeviceHistory], usual: Mapping[int, set[str]]) -> Iterator[Result]:
    """Each station in turn drifts up, and at another time down."""
    days, blamed, starts = [], 0, list(usual)[: -2 * MONTH // LOOK_EVERY]
    cases = [(name, sign) for sign in (1, -1) for name in sound]
    for number, (name, sign) in enumerate(cases):
        first = starts[number * len(starts) // len(cases)]
        ramp = np.clip((np.arange(len(sound[name].values)) - first) / MONTH, 0, 1)
        drifting = sound[name]._replace(values=sound[name].values * (1 + sign * GAIN * ramp))
        found = _flags(study, sound | {name: drifting}, range(first, first + 2 * MONTH, LOOK_EVERY))
        days.append(next(((row - first) / 24 for row, flagged in found.items() if name in flagged), np.inf))
        blamed += any(flagged - usual[row] - {name} for row, flagged in found.items())
    what = f"A gain that drifts by 30% over 30 days, in {len(cases)} cases"
    counts = "; ".join(str(sum(day <= limit for day in days)) for limit in (30, 37, 60))
    yield Result(f"{what}: flagged by day 30; 37; 60", counts)
    yield Result(f"{what}: median day of the flag", f"{np.median(days):.0f}")
    yield Result(f"{what}: cases in which it got another station flagged", str(blamed))


def _flags(study: Study, stations: Mapping[str, DeviceHistory], looks: range) -> dict[int, set[str]]:
    """Who is flagged at each of these rows. As on agents, one that drifts stops offering its readings."""
    series = {name: TargetSeries.of(each.model.times, each.values) for name, each in stations.items()}
    standing: dict[str, DriftVerdict | None] = dict.fromkeys(stations)
    flags = {}
    for row in looks:
        heard = {
            name: series[name]
            for name, found in standing.items()
            if not (found and found.kind and found.against == "neighbours")
        }
        for name, own in stations.items():
            around = BlendPredictor(study.model.blends[name], heard)
            standing[name] = judge(around, own.take(slice(row - RECENT_ROWS, row)), standing[name])
        flags[row] = {name for name, found in standing.items() if found and found.kind}
    return flags
