"""The comparison's numbers: averaged over trials, and written as JSON and CSV."""

import csv
import io
import math
from dataclasses import dataclass
from typing import Any, Self

from dsad.experiments.methods import METHODS, METRICS, Scores, recorded_rounds

RESULTS_FORMAT = 1
MILESTONES = (60, 500, 1000, 5000)


def decibels(power: float) -> float:
    return 10 * math.log10(power)


@dataclass(frozen=True)
class Results:
    trials: int
    seed: int
    rounds: list[int]
    curves: dict[str, dict[str, list[float]]]  # method, then metric: a mean over trials for each of `rounds`
    auto_rounds: list[int]

    @classmethod
    def average(cls, scores: Scores, rounds: int, seed: int) -> Self:
        curves = {}
        for method, means in zip(METHODS, scores.curves.mean(axis=0), strict=True):
            metrics = dict(zip(METRICS, means.T.tolist(), strict=True))
            curves[method] = {"mse_db": [decibels(mse) for mse in metrics["mse"]], **metrics}
        return cls(len(scores.curves), seed, recorded_rounds(rounds), curves, scores.auto_rounds.tolist())

    @property
    def milestones(self) -> list[int]:
        """The rounds that the summary shows. The last is the run's last."""
        return [*(number for number in MILESTONES if number < self.rounds[-1]), self.rounds[-1]]

    def value(self, method: str, metric: str, number: int) -> float:
        return self.curves[method][metric][self.rounds.index(number)]

    def to_dict(self) -> dict[str, Any]:
        summary = {
            method: {
                metric: {str(number): self.value(method, metric, number) for number in self.milestones}
                for metric in metrics
            }
            for method, metrics in self.curves.items()
        }
        return {
            "format": RESULTS_FORMAT,
            "trials": self.trials,
            "seed": self.seed,
            "summary": summary,
            "auto_rounds": self.auto_rounds,
            "rounds": self.rounds,
            "curves": self.curves,
        }

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["method", "round", *self.curves[METHODS[0]]])
        for method, metrics in self.curves.items():
            writer.writerows([method, *row] for row in zip(self.rounds, *metrics.values(), strict=True))
        return text.getvalue()
