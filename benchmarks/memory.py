"""Peak resident memory of a real agent that reads a CSV file and fits it."""

import re
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import Bench, MissingError, Result, sampled
from benchmarks.problems import Network, generated, write_files
from benchmarks.tasks import TUNED_ON, real_tables
from dsad.launcher import LocalNetwork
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
