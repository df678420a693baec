"""Runs every method of the comparison on some trials, and scores it round by round."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad.experiments.batched import paper_rounds, subgradient_rounds
from dsad.experiments.pooled import pooled_fit
from dsad.experiments.trial import FEATURE_NAMES, FEATURES, STRENGTH, TAU, Trial, paper_config
from dsad.history import simulate_with_history
from dsad_solver.arrays import Array
from dsad_solver.penalties import make_penalty

MCP = make_penalty("mcp", STRENGTH)
SCAD = make_penalty("scad", STRENGTH)
PAPER_METHODS = {"DSAD-MCP": MCP, "DSAD-SCAD": SCAD}
SUBGRADIENT_METHODS = {"DSPQ-MCP": MCP, "DSPQ-SCAD": SCAD, "l1-dQR": make_penalty("lasso", STRENGTH)}
METHODS = (*PAPER_METHODS, *SUBGRADIENT_METHODS, "DSAD-auto", "pooled")
METRICS = ("mse", "recognition", "network_mse")


class Scores(NamedTuple):
    curves: Array  # trials × methods × recorded rounds × metrics
    auto_rounds: NDArray[np.int_]  # where the auto schedule stopped, in each trial


def recorded_rounds(rounds: int) -> list[int]:
    """Each of the first hundred rounds, every tenth after that, and the last."""
    return [
        number for number in range(1, rounds + 1) if number <= 100 or number % 10 == 0 or number == rounds
    ]


def score(w: Array, truth: Array) -> Array:
    """The paper's three metrics, on a new last axis, of coefficients … × devices × (features + 1).

    MSE and network MSE are the mean squared distance of a device from the truth and from the devices' mean.
    Recognition is the share of slopes that are exactly zero if and only if the true ones are.
    """
    spread = w - w[..., :1, :]  # so that devices that agree score an exact zero
    return np.stack(
        [
            np.square(w - truth).sum(axis=-1).mean(axis=-1),
            ((w == 0) == (truth == 0))[..., :-1].mean(axis=(-2, -1)),
            spread.var(axis=-2).sum(axis=-1),
        ],
        axis=-1,
    )


def run_methods(trials: Sequence[Trial], rounds: int, advance: Callable[[float], None]) -> Scores:
    """Score `METHODS` at `recorded_rounds`. The calls of `advance` add up to the number of trials."""
    recorded = recorded_rounds(rounds)
    truth = np.array([trial.truth for trial in trials])[:, None, None]

    def curves(iterates: Iterator[Array]) -> Array:
        wanted, scores = set(recorded), []
        for number, w in zip(range(1, rounds + 1), iterates, strict=False):
            if number in wanted:
                scores.append(score(w.swapaxes(1, 2), truth))
            advance(0.4 * len(trials) / rounds)
        return np.stack(scores, axis=2)

    references, auto_rounds = [], []
    for trial in trials:
        auto, stopped = _auto_curve(trial, recorded)
        pooled = pooled_fit(trial.x.reshape(-1, FEATURES), trial.y.ravel(), TAU, MCP)
        references.append([auto, np.broadcast_to(score(pooled[None], trial.truth), auto.shape)])
        auto_rounds.append(stopped)
        advance(0.2)
    paper = curves(paper_rounds(trials, list(PAPER_METHODS.values())))
    baselines = curves(subgradient_rounds(trials, list(SUBGRADIENT_METHODS.values())))
    return Scores(np.concatenate([paper, baselines, np.array(references)], axis=1), np.array(auto_rounds))


def _auto_curve(trial: Trial, recorded: list[int]) -> tuple[Array, int]:
    """The agents' own iterates while they run, and the model that they publish from then on."""
    model, history = simulate_with_history(trial.tables(), trial.edges, paper_config(penalty="mcp"))
    fit = model.fits[0]
    published = np.array([*(fit.coefficients[name] for name in FEATURE_NAMES), fit.intercept])
    running, final = score(history[TAU], trial.truth), score(published[None], trial.truth)
    return np.array(
        [running[number - 1] if number <= len(running) else final for number in recorded]
    ), model.rounds
