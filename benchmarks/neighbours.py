"""What neighbours' readings gain and cost: the loss, a dead sensor's estimate, the bytes, and drift."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from benchmarks.measuring import Bench, Result
from benchmarks.rivals import rival_quantiles
from benchmarks.tasks import FITTED_SHARE, TAU, Site, real_tables
from dsad.simulator import simulate
from dsad_errors.limits import MAX_SHARED_READINGS
from dsad_model.document import Model
from dsad_model.prediction.episodes.detector import Detector
from dsad_model.prediction.episodes.evidence import Evidence
from dsad_model.prediction.neighbours.blend import BlendPredictor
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
from dsad_readings.times.durations import DAY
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
MONTH, GAIN = 720, 0.3  # in hourly readings; and the drift at the end of the month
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
        if folder == "beijing":
            yield from _drift(study)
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


def _drift(study: Study) -> Iterator[Result]:
    """Each station in turn drifts up, and at another time down. A sound run shows what chance would flag."""
    days, cases = [], [(name, sign) for sign in (1, -1) for name in study.tables]
    for number, (name, sign) in enumerate(cases):
        cut, rows = study.cut(name), study.tables[name].rows
        first = cut + number * (rows - cut - 2 * MONTH) // len(cases)
        span, start = slice(first - 4 * MONTH, first + 2 * MONTH), study.times(name)[first]
        predictor = study.predictor(name, list(study.model.blends[name].likeness))
        sound = Evidence.of(predictor, study.tables[name].take(span))
        gains = sign * GAIN * np.clip((sound.moments - start) / (30 * DAY), 0, 1)
        drifting = replace(sound, values=sound.values + gains * (sound.values + sound.weather[:, 0]))
        direction = "high" if sign > 0 else "low"
        found = (Detector(judged=start).after(each).episodes for each in (drifting, sound))
        days.append(
            [next((e.raised for e in each if e.drift == direction), np.inf) - start for each in found]
        )
    for title, own in zip(
        ("A gain that drifts by 30% over 30 days", "No drift"), np.transpose(days), strict=True
    ):
        counts = "; ".join(str(np.count_nonzero(own <= limit * DAY)) for limit in (30, 37, 60))
        yield Result(f"{title}, in {len(cases)} cases: flagged by day 30; 37; 60", counts)
