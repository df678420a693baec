"""What the benchmarks share: settings, samples and rows of the table."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Bench:
    repeats: int
    out: Path
    flower_python: Path


@dataclass(frozen=True)
class Result:
    what: str
    value: str

    def __str__(self) -> str:
        return f"| {self.what} | {self.value} |"


class MissingError(Exception):
    """A peer or a data set is not on this machine."""

    def result(self, what: str) -> Result:
        return Result(what, f"skipped: {self}")


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def sampled(what: str, values: Iterable[float], unit: str = "") -> Result:
    """The median with its spread."""
    values = sorted(values)
    median = statistics.median(values)
    spread = f" ({number(values[0])}–{number(values[-1])})" if values[0] != values[-1] else ""
    return Result(what, f"{number(median)}{unit}{spread}")


def ratios(numerators: Sequence[float], denominators: Sequence[float]) -> list[float]:
    return [above / below for above, below in zip(numerators, denominators, strict=True)]


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    outcome = work()
    return time.perf_counter() - start, outcome


def in_turns(
    contenders: Mapping[str, Callable[[], float]], repeats: int
) -> tuple[dict[str, list[float]], list[Result]]:
    """Samples taken in turns, so that all contenders meet the same machine; and rows for missing ones."""
    samples: dict[str, list[float]] = {name: [] for name in contenders}
    skipped = []
    for _ in range(repeats):
        for name in list(samples):
            try:
                samples[name].append(contenders[name]())
            except MissingError as missing:
                del samples[name]
                skipped.append(missing.result(name))
    return samples, skipped
