"""What a forecast at 24 horizons costs in CPU time: on an agent for each reading, and for a whole file."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measuring import Bench, Result, sampled
from dsad.launcher import PATIENT, LocalNetwork
from dsad.model_files import save_model
from dsad_model.settings import ModelConfig
from dsad_readings.times.durations import DAY, HOUR
from dsad_readings.times.times import iso_text

CONFIG = ModelConfig.parse({"target": "load", "terms": "auto", "tau": "0.1,0.5,0.9", "horizon": "1h..24h"})
ROWS = 6_000
_WARMING, _POSTED = 12, 30  # readings


def forecast_cost(bench: Bench) -> Iterator[Result]:
    for rows in (ROWS, 10 * ROWS):
        with LocalNetwork() as network:
            readings, file = _load(rows + _WARMING + bench.repeats * _POSTED), network.directory / "a.csv"
            lines = (f"{each['time']},{each['load']}\n" for each in readings[:rows])
            file.write_text("time,load\n" + "".join(lines), encoding="utf-8")
            network.start({"a": file}, (), CONFIG, settings=PATIENT | {"refit_interval": DAY})
            save_model(network.wait_for_model(), model := network.directory / "model.json")
            _post(network, readings[rows : rows + _WARMING])
            starts = range(rows + _WARMING, len(readings), _POSTED)
            seconds = [_post(network, readings[start : start + _POSTED]) for start in starts]
            what = f"CPU of an agent for a posted reading and its forecast, after {rows:,} rows"
            yield sampled(what, [1000 * each / _POSTED for each in seconds], " ms")
            if rows == ROWS:
                seconds = [_predict(model, file) for _ in range(bench.repeats)]
                yield sampled(f"CPU of `dsad predict` with tracking, on {rows:,} rows", seconds, " s")


def _load(count: int) -> list[dict[str, object]]:
    """Hourly until now, with a daily and a weekly rhythm and a level that wanders."""
    hours, random = time.time() // HOUR + np.arange(1 - count, 1), np.random.default_rng(0)
    level = 50 + np.convolve(random.normal(0, 0.5, count), 0.98 ** np.arange(300))[:count]
    load = level + 15 * np.sin(2 * np.pi * hours / 24) * (hours // 24 % 7 < 5) + random.normal(0, 1, count)
    return [{"time": iso_text(HOUR * at), "load": round(y, 2)} for at, y in zip(hours, load, strict=True)]


def _post(network: LocalNetwork, readings: list[dict[str, object]]) -> float:
    agent = network.agents["a"]
    process = psutil.Process(agent.process.pid)
    start = sum(process.cpu_times()[:2])
    for reading in readings:
        agent.client.call("POST", "/v1/readings", reading)
        assert agent.client.call("GET", "/v1/forecast")["horizons"]
    return sum(process.cpu_times()[:2]) - start


def _predict(model: Path, file: Path) -> float:
    start = sum(psutil.Process().cpu_times()[2:4])
    command = [sys.executable, "-P", "-m", "dsad", "predict", str(model), str(file), "--track"]
    subprocess.run(command, check=True, capture_output=True)
    return sum(psutil.Process().cpu_times()[2:4]) - start
