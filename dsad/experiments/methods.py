"""The methods that the experiment compares. Each gives its iterates: devices × (features + 1), by round."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from functools import partial
from itertools import chain, count, islice, repeat

import numpy as np
from joblib import Parallel, delayed

from dsad.experiments.trial import FEATURE_NAMES, FEATURES, ROWS, Setup, Trial, draw_trial, paper_config
from dsad.simulator import History, simulate
from dsad_model.document import coefficient_matrix
from dsad_protocol.errors import RunError
from dsad_solver.arrays import Array
from dsad_solver.paper import PaperAgent, default_constants, local_norms
from dsad_solver.penalties import PenaltyKind, make_penalty

METRICS = ("mse", "recognition", "network_mse")
_PENALISED = np.arange(FEATURES + 1) < FEATURES


def paper_schedule(kind: PenaltyKind, trial: Trial) -> Iterator[Array]:
    """The agents' own arithmetic, with the whole network as one batch."""
    x, adjacency, (tau, strength, _, _) = trial.design, trial.adjacency, trial.setup
    peers = np.argsort(-adjacency, kind="stable")[:, : int(adjacency.sum(axis=1).max())]
    constants = default_constants(tau, strength, local_norms(x)[0], ROWS)
    links = np.take_along_axis(adjacency, peers, axis=1)
    network = PaperAgent(x, trial.y, None, tau, make_penalty(kind, strength), _PENALISED, constants, links)
    while True:
        network.absorb(network.local_step()[peers])
        yield network.w


def diffusion(kind: PenaltyKind, trial: Trial) -> Iterator[Array]:
    """A subgradient step, then averaging with Metropolis weights: DSPQ, or l1-dQR with the lasso."""
    x, adjacency, (tau, strength, devices, _) = trial.design, trial.adjacency, trial.setup
    penalty, w = make_penalty(kind, strength), np.zeros((devices, FEATURES + 1))
    degrees = adjacency.sum(axis=1)
    mixing = adjacency / (1 + np.maximum.outer(degrees, degrees))
    np.fill_diagonal(mixing, 1 - mixing.sum(axis=1))
    for number in count(1):
        scores = (w[:, None] @ x.mT > trial.y[:, None]) - tau
        subgradient = (scores @ x)[:, 0] / ROWS + np.sign(w) * penalty.slope(w) * _PENALISED
        yield (w := mixing @ (w - 3.5 / number**0.51 / devices * subgradient))


def auto_schedule(trial: Trial) -> list[Array]:
    """The simulated agents' iterates, and last the model that they publish."""
    history, tables = History(), trial.tables()
    model = simulate(tables, trial.edges, paper_config(trial.setup, penalty="mcp"), on_round=history)
    return [*history.arrays(model, tables)[trial.setup.tau], coefficient_matrix(model.fits, FEATURE_NAMES)]


def pooled(trial: Trial) -> list[Array]:
    """What a server with all rows would find: the exact fit of a single device that holds them."""
    server = replace(trial, x=trial.x.reshape(1, -1, FEATURES), y=trial.y.reshape(1, -1), links=())
    model = simulate(server.tables(), (), paper_config(trial.setup, penalty="mcp", tol=1e-9))
    return [coefficient_matrix(model.fits, FEATURE_NAMES)]


METHODS: dict[str, Callable[[Trial], Iterable[Array]]] = {
    "DSAD-MCP": partial(paper_schedule, "mcp"),
    "DSAD-SCAD": partial(paper_schedule, "scad"),
    "DSPQ-MCP": partial(diffusion, "mcp"),
    "DSPQ-SCAD": partial(diffusion, "scad"),
    "l1-dQR": partial(diffusion, "lasso"),
    "DSAD-auto": auto_schedule,
    "pooled": pooled,
}


def recorded_rounds(rounds: int) -> list[int]:
    """Each of the first hundred rounds, every tenth after that, and the last."""
    return [
        number for number in range(1, rounds + 1) if number <= 100 or number % 10 == 0 or number == rounds
    ]


def score(w: Array, truth: Array) -> tuple[float, float, float]:
    """The paper's three `METRICS`.

    MSE and network MSE are the mean squared distance of a device from the truth and from the devices' mean.
    Recognition is the share of slopes that are exactly zero if and only if the true ones are.
    """
    spread = w - w[0]  # so that devices that agree score an exact zero
    recognition = ((w == 0) == (truth == 0))[:, :-1].mean()
    return np.square(w - truth).sum(axis=1).mean(), recognition, spread.var(axis=0).sum()


def run_method(method: str, setup: Setup, number: int, seed: int, rounds: int) -> tuple[Array, int]:
    """Its scores on one trial, as `recorded_rounds` × metrics; and the round after which it stopped."""
    trial, recorded = draw_trial(number, seed, setup), set(recorded_rounds(rounds))
    iterates, stopped = METHODS[method](trial), rounds
    if isinstance(iterates, list):
        stopped, iterates = len(iterates) - 1, chain(iterates, repeat(iterates[-1]))
    numbered = enumerate(islice(iterates, rounds), 1)
    return np.array([score(w, trial.truth) for at, w in numbered if at in recorded]), stopped


def run_trials(setup: Setup, trials: int, seed: int, rounds: int, jobs: int) -> Iterator[tuple[Array, int]]:
    """`run_method` for each trial and method, in that order, on whichever backend joblib is set to."""
    tasks = (
        delayed(run_method)(name, setup, number, seed, rounds) for number in range(trials) for name in METHODS
    )
    pool = Parallel(jobs, return_as="generator", initializer=_end_with, initargs=(os.getpid(),))
    # The workers start here and inherit this setting, so that only this process answers Ctrl-C.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        results = pool(tasks)
        signal.signal(signal.SIGINT, handler)
        yield from results
    except BrokenProcessPool:
        raise RunError("a worker process died; if memory ran out, lower --jobs") from None


def _end_with(parent: int) -> None:
    """joblib stops its workers after an exception, but cannot when a signal kills the parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
