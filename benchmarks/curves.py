"""Forecasts of each of the next 24 hours: beside Chronos-2 on each device alone, and summed up."""

import pickle
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec

import numpy as np
import psutil

from benchmarks.measuring import Bench, MissingError, Result, sampled
from benchmarks.problems import Network
from benchmarks.tasks import TAU, Site, Task
from dsad_agent.forecasting import consultant
from dsad_agent.forecasting.chronos import PretrainedError
from dsad_model.prediction.forecast import TimedForecasts, predicted_at
from dsad_model.prediction.predictor import Predicted, Predictor
from dsad_model.prediction.pretrained import CONTEXT, Answer, Ask, Question
from dsad_model.prediction.summary import PastErrors, Summaries
from dsad_model.settings import Limit
from dsad_model.terms.agreed_columns import selected
from dsad_service.topology import shape_edges
from dsad_solver.arrays import Array, scattered
from dsad_solver.rows import pinball

RIVAL = "amazon/chronos-2"
HOURS, ROWS, DEVICES = 24, 6_000, 8
ORIGINS = 30  # on each device, where the rival is asked
_DAY = {"horizon": f"1h..{HOURS}h", "features": None}
# The target alone is read, and what is known ahead.
NETWORKS = {
    "Buildings' load": Task("buildings", "load", "", _DAY, ROWS),
    "Grid load": Task("grid_load", "load", "", _DAY, ROWS),
    "Grid load, weather known": Task("grid_load", "load", "", _DAY | {"ahead": "temp"}, ROWS),
    "Beijing PM2.5": Task("beijing", "PM2.5", "", _DAY, ROWS),
    "Wave height": Task("ndbc_buoys", "WVHT", "", _DAY, ROWS),
    "Rooftop solar": Task("rooftop_solar", "power", "", _DAY, ROWS),
}


@dataclass(frozen=True)
class Device:
    site: Site
    predictor: Predictor

    def outcomes(self, rows: np.ndarray) -> Array:
        """Rows × hours."""
        y = np.append(self.site.on_grid(self.site.config.target), np.full(HOURS, np.nan))
        return y[self.site.slots[rows, None] + np.arange(1, HOURS + 1)]

    def origins(self, count: int) -> np.ndarray:
        """Scored rows that are followed by a whole day of readings."""
        rows = np.flatnonzero(~self.site.table.column(self.site.config.target).missing)
        rows = rows[(rows >= self.site.cut) & ~np.isnan(self.outcomes(rows)).any(axis=1)]
        return np.unique(rows[(scattered(count) * len(rows)).astype(int)]) if len(rows) else rows

    def forecast(self, rows: np.ndarray, ask: Ask | None = None) -> Predicted:
        table = self.site.table
        return predicted_at(self.predictor, table, np.isin(np.arange(table.rows), rows), True, ask)

    def rival(self, row: int, ask: Ask) -> Array:
        """From the readings as they are, with no part of dsad's model."""
        site, end = self.site, self.site.slots[row] + 1
        start = max(end - CONTEXT, 0)
        ahead = {name: site.on_grid(name)[start : end + HOURS] for name in site.config.ahead}
        answer = ask(Question(site.on_grid(site.config.target)[start:end], ahead, HOURS))
        return answer.quantiles[:, np.searchsorted(answer.tau, TAU)].clip(0)

    def loss(self, rows: np.ndarray, quantiles: Array) -> float:
        errors = self.outcomes(rows)[..., None] - np.reshape(quantiles, (len(rows), HOURS, len(TAU)))
        return float(pinball(errors, TAU).mean()) / self.site.level


@cache
def _devices(title: str) -> list[Device]:
    config, sites = NETWORKS[title].config, {}
    for name, site in list(NETWORKS[title].sites().items())[:DEVICES]:
        sites[name] = Site(selected(site.table, config.named_columns), config)
    early = {name: site.table.take(slice(site.cut)) for name, site in sites.items()}
    model = Network(early, shape_edges("ring", list(early)), config).fit()
    devices = (Device(site, model.predictor(name)) for name, site in sites.items())
    return [each for each in devices if len(each.origins(1))]


def beside_chronos(bench: Bench) -> Iterator[Result]:
    if find_spec("chronos") is None:
        raise MissingError("Chronos-2 needs the extra: pip install 'dsad[pretrained]'")
    rival, answers, seconds = consultant.Consultant(RIVAL), dict[bytes, Answer](), []

    def ask(question: Question) -> Answer:
        """The mixture mostly asks what the rival has been asked."""
        if (key := pickle.dumps(question)) not in answers:
            start, answers[key] = time.perf_counter(), rival.ask(question).result()
            seconds.append(time.perf_counter() - start)
        return answers[key]

    try:
        for title in NETWORKS:
            losses = []
            for device in _devices(title):
                rows = device.origins(ORIGINS)
                alone = np.array([device.rival(row, ask) for row in rows])
                own, mixed = (device.forecast(rows, each).quantiles for each in (None, ask))
                losses.append([device.loss(rows, each) for each in (own, mixed, alone)])
            own, mixed, alone = np.mean(losses, axis=0)
            yield Result(f"{title}, over Chronos-2's loss", f"{own / alone:.3f}; mixed {mixed / alone:.3f}")
        yield sampled("A forecast of Chronos-2", seconds[1:], " s")
        [process] = (each for each in psutil.Process().children() if consultant.__name__ in each.cmdline())
        yield sampled("The memory of its process", [process.memory_info().rss / 2**20], " MiB")
    except PretrainedError as error:
        raise MissingError(f"{RIVAL}: {error}") from None
    finally:
        rival.close()


def summaries(bench: Bench) -> Iterator[Result]:
    """The limit is one that a quarter of the fitted days' peaks have passed."""
    for title in NETWORKS:
        found = []
        for device in _devices(title):
            table, rows = device.site.table, device.origins(10 * ORIGINS)
            limit = np.nanquantile(device.outcomes(np.arange(device.site.cut - HOURS)).max(axis=1), 0.75)
            lines = TimedForecasts.of(device.predictor, device.forecast(rows), table)
            past, y = PastErrors.of(device.predictor, table), device.outcomes(rows)
            sums, peaks, _, chances = np.hsplit(
                Summaries.of(lines, past, [Limit("above", limit)]).numbers, [3, 6, 9]
            )
            bands, passed = ((sums, y.sum(axis=1)), (peaks, y.max(axis=1))), y.max(axis=1) > limit
            held = [np.mean((band[:, 0] <= truth) & (truth <= band[:, -1])) for band, truth in bands]
            found.append([*held, *(np.mean((each - passed) ** 2) for each in (chances[:, 0], 0.25))])
        total, peak, brier, usual = np.mean(found, axis=0)
        figures = f"{total:.0%} and {peak:.0%}; Brier score {brier / usual:.2f} of the usual rate's"
        yield Result(f"{title}: the 80% bands of a day's sum and peak hold", figures)
