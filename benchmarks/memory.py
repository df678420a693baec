"""Peak resident memory of a real agent that reads a CSV file and fits it."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import Bench, MissingError, Result, sampled
from benchmarks.problems import Network, generated, write_files
from benchmarks.tasks import TUNED_ON, real_tables
from dsad.launcher import LocalNetwork
from dsad_model.settings import ModelConfig
from dsad_service.topology import shape_edges

FEATURES = 18
MIB = 2**20


def peak_memory(bench: Bench) -> Iterator[Result]:
    if not Path("/proc/self/status").exists():
        raise MissingError("it reads Linux's /proc")
    small = [_peak(generated(3, 500, FEATURES, penalty="mcp", lambda_="auto")) for _ in range(bench.repeats)]
    yield sampled("Peak memory of an agent with 500 × 18", small, " MiB")
    for rows in (100_000, 1_000_000):
        peak = _peak(generated(1, rows, FEATURES, penalty="mcp", lambda_="auto"))
        growth = (peak - min(small)) / (8 * rows * (FEATURES + 1) / MIB)
        yield sampled(f"With {rows:,} rows ({peak:.0f} MiB): growth over its data", [growth], "×")
    yield sampled("With 35,000 rows of Beijing, `--terms auto` and three τ", [_peak_with_terms()], " MiB")
    yield sampled(
        "With 100,000 quarter-hourly rows, 4 features and `1h..24h`", [_peak_of_forecasts()], " MiB"
    )


def _peak_of_forecasts(rows: int = 100_000) -> float:
    """Of a load that follows the day, the week and the weather."""
    random, quarters = np.random.default_rng(0), np.arange(rows)
    weather = np.array(
        [np.convolve(each, 0.99 ** np.arange(500))[:rows] for each in random.normal(size=(4, rows))]
    )
    rhythm = 20 * np.sin(quarters / 48 * np.pi) + 15 * (quarters // 96 % 7 < 5)
    load = 100 + rhythm + weather[0] + np.abs(weather[1]) + random.normal(0, 2, rows)
    options = {"target": "load", "terms": "auto", "tau": "0.1,0.5,0.9", "horizon": "1h..24h"}
    with LocalNetwork() as network:
        path, columns = network.directory / "site.csv", np.c_[1.6e9 + 900 * quarters, load, weather.T]
        np.savetxt(path, columns, "%.2f", ",", header="time,load,temp,wind,sun,rh", comments="")
        network.start({"site": path}, (), ModelConfig.parse(options))
        network.wait_for_model()
        return _highest_mark(network)


def _peak_with_terms() -> float:
    config = TUNED_ON["Beijing PM2.5"].config
    stations = dict(list(real_tables("beijing", config).items())[:2])
    with LocalNetwork() as network:
        network.start(stations, shape_edges("ring", list(stations)), config)
        network.wait_for_model()
        return _highest_mark(network)


def _highest_mark(network: LocalNetwork) -> float:
    reports = [Path(f"/proc/{agent.process.pid}/status").read_text() for agent in network.agents.values()]
    return max(int(kib) for report in reports for kib in re.findall(r"VmHWM:\s*(\d+) kB", report)) / 1024


def _peak(problem: Network) -> float:
    with LocalNetwork() as network:
        network.start(write_files(problem, network.directory), problem.edges, problem.config)
        model, peak = network.wait_for_model(), _highest_mark(network)
    problem.checked(model)
    return peak
