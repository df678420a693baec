"""Runs the benchmarks and prints a Markdown table."""

import argparse
import os
import platform
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from benchmarks import (
    curves,
    episodes,
    forecasts,
    memory,
    messages,
    neighbours,
    scale,
    slow_links,
    speed,
    throughput,
    upkeep,
    usefulness,
)
from benchmarks.measuring import Bench, MissingError, Result
from benchmarks.tasks import CHECKED_ON, TUNED_ON

BENCHMARKS: dict[str, Callable[[Bench], Iterator[Result]]] = {
    "usefulness": partial(usefulness.beside_rivals, tasks=TUNED_ON),
    "untuned": partial(usefulness.beside_rivals, tasks=CHECKED_ON),
    "seasons": usefulness.other_seasons,
    "newcomers": usefulness.newcomers,
    "horizons": usefulness.many_horizons,
    "boosting": usefulness.beside_boosting,
    "chronos": curves.beside_chronos,
    "summaries": curves.summaries,
    "forecasts": forecasts.forecast_cost,
    "neighbours": neighbours.with_neighbours,
    "episodes": episodes.on_real_meters,
    "fits": upkeep.single_fits,
    "small-refits": upkeep.small_refits,
    "replay": upkeep.replay,
    "replay-terms": partial(upkeep.replay, terms="auto"),
    "day": upkeep.a_day,
    "rounds": messages.paper_rounds,
    "selection": messages.selection,
    "refit": messages.refit,
    "reference": messages.reference_cases,
    "throughput": throughput.rounds_per_second,
    "memory": memory.peak_memory,
    "command": speed.whole_command,
    "beijing": speed.beijing,
    "scale": scale.sweeps,
    "5000": scale.five_thousand,
    "processes": scale.hundred_processes,
    "slow-links": slow_links.delayed_fit,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(BENCHMARKS)}")
    parser.add_argument("--repeats", type=int, default=3, help="of each timing")
    parser.add_argument("--out", type=Path, default=Path("build/bench"), help="for the table and the plot")
    parser.add_argument("--flower-python", type=Path, default=Path(".venv-flower/bin/python"))
    options = parser.parse_args()
    if unknown := set(options.names) - BENCHMARKS.keys():
        parser.error(f"unknown benchmark {min(unknown)!r}")
    options.out.mkdir(parents=True, exist_ok=True)
    bench = Bench(options.repeats, options.out, options.flower_python)
    with (options.out / "results.md").open("w", encoding="utf-8") as file:

        def emit(line: str) -> None:
            print(line, flush=True)
            print(line, file=file, flush=True)

        emit(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
        emit("| What | Median (least–most) |\n| --- | --- |")
        for name in options.names or BENCHMARKS:
            try:
                for result in BENCHMARKS[name](bench):
                    emit(str(result))
            except MissingError as missing:
                emit(str(missing.result(name)))


if __name__ == "__main__":
    main()
