"""How often episodes are raised on real meters as they are, and how soon added load is."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.measuring import Bench, Result
from benchmarks.tasks import real_tables
from dsad_model.prediction.episodes.detector import Detector
from dsad_model.prediction.episodes.evidence import Evidence
from dsad_model.settings import ModelConfig
from dsad_readings.series import TargetSeries
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.durations import DAY

# The limits were chosen on the first four.
METERS = {
    "buildings": "load",
    "water": "flow",
    "grid_load": "load",
    "homes": "energy",
    "bikes": "count",
    "rooftop_solar": "power",
}
ADDED, TRIALS = 0.3, 3  # of the level, for five days; on each device


def on_real_meters(bench: Bench) -> Iterator[Result]:
    """On the last quarter of each file, as for a forecast that knows no weather."""
    for folder, target in METERS.items():
        tables = real_tables(folder, ModelConfig.parse({"target": target}))
        rates, caught = zip(*(_trials(_evidence(each, target)) for each in tables.values()), strict=True)
        yield Result(
            f"{folder}: episodes a device and month; added load that is raised within two days",
            f"{np.mean(rates):.2f}; {np.concatenate(caught).mean():.0%}",
        )


def _evidence(table: Table, target: str) -> Evidence:
    assert table.times is not None
    series = TargetSeries.of(table.times.instants, numbers_of(table, target))
    return Evidence(series.times, series.times, series.values, np.empty((len(series), 0)))


def _trials(sound: Evidence) -> tuple[float, list[bool]]:
    """A trial is left out if the readings as they are raise an episode near it."""
    moments, detector, caught = sound.moments, Detector(), []
    first, last = moments[0] + 0.75 * np.ptp(moments), moments[-1]
    level = np.abs(sound.values[moments < first]).mean()
    for start in np.linspace(first + 2 * DAY, last - 6 * DAY, TRIALS):
        detector, is_seen = detector.after(sound.take(moments < start)), moments <= start + 2 * DAY
        if not any(each.raised >= start - 7 * DAY for each in detector.after(sound.take(is_seen)).episodes):
            wasteful = replace(sound, values=sound.values + ADDED * level * (moments >= start))
            caught.append(
                any(each.raised >= start for each in detector.after(wasteful.take(is_seen)).episodes)
            )
    return sum(each.raised >= first for each in detector.after(sound).episodes) / (
        (last - first) / (30 * DAY)
    ), caught
