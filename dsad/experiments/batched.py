"""Whole networks in lock step, as arrays: the paper schedule and the subgradient baselines.

Several penalties share each pass over the rows. Coefficients have the shape
trials × devices × penalties × (features + 1).
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count

import numpy as np

from dsad.experiments.trial import STRENGTH, TAU, Trial
from dsad_solver import paper
from dsad_solver.arrays import Array
from dsad_solver.penalties import Penalty

# This many devices' rows stay in the processor's cache between the two products of a round.
BLOCK_DEVICES = 5


class _Network:
    def __init__(self, trial: Trial) -> None:
        self.devices, self.rows, features = trial.x.shape
        self.columns = np.ones((self.devices, features + 1, self.rows))
        self.columns[:, :-1] = trial.x.mT
        self.y = trial.y[:, None]
        self.near, self.far = np.array([*trial.links, *(link[::-1] for link in trial.links)]).T
        self.degree = np.bincount(self.near).astype(float)
        self.blocks = [slice(start, start + BLOCK_DEVICES) for start in range(0, self.devices, BLOCK_DEVICES)]


class _PaperNetwork(_Network):
    """Every step of a round but the first, which all trials take together."""

    def __init__(self, trial: Trial, penalties: int) -> None:
        super().__init__(trial)
        row_norm = max(paper.local_norms(columns.T)[0] for columns in self.columns)
        self.constants = paper.default_constants(TAU, STRENGTH, row_norm, self.rows)
        self.inverse, self.coupling = paper.coordinate_scales(
            self.columns @ self.columns.mT, self.degree[:, None], self.constants
        )
        self._owner = np.equal.outer(np.arange(self.devices), self.near).astype(float)
        self._residual_dual = zeros = np.zeros((self.devices, penalties, self.rows))
        self._edge_dual = np.zeros((len(self.near), penalties, self.columns.shape[1]))
        self.pull = paper.row_pull(self.y, zeros, zeros, self.constants, 1.0) @ self.columns.mT

    def finish_round(self, w: Array, number: int) -> None:
        """Steps 2 to 4 of round `number`, and the `pull` on the coefficients in the next."""
        constants, root, next_root = self.constants, math.sqrt(number), math.sqrt(number + 1)
        for block in self.blocks:
            columns, y = self.columns[block], self.y[block]
            z, dual = paper.update_residuals(
                y - w[block] @ columns, self._residual_dual[block], 1.0, TAU, constants, root
            )
            self._residual_dual[block] = dual
            self.pull[block] = paper.row_pull(y, z, dual, constants, next_root) @ columns.mT
        values, self._edge_dual = paper.update_edges(
            w[self.near], w[self.far], self._edge_dual, constants, root
        )
        pulls = paper.edge_pull(values, self._edge_dual, constants, next_root)
        self.pull += (self._owner @ pulls.reshape(len(pulls), -1)).reshape(w.shape)


def paper_rounds(trials: Sequence[Trial], penalties: Sequence[Penalty]) -> Iterator[Array]:
    """The coefficients after each round of the paper schedule. The next round overwrites them."""
    networks = [_PaperNetwork(trial, len(penalties)) for trial in trials]
    inverse = np.array([network.inverse for network in networks])
    # The sweep indexes by coefficient, so its arrays are coefficients × trials × devices.
    first_steps = networks[0].rows * inverse.transpose(2, 0, 1).copy()
    first_steps[-1] = 0.0
    coupling = np.array([network.coupling for network in networks]).transpose(2, 3, 0, 1).copy()
    couplings = [partial(np.einsum, "qtd,qtd->td", row) for row in coupling]
    swept = np.zeros((len(penalties), *first_steps.shape))
    w = swept.transpose(2, 3, 0, 1)
    for number in count(1):
        targets = np.array([network.pull for network in networks]) * inverse[:, :, None]
        steps = first_steps / math.sqrt(number)
        for penalty, coefficients, target in zip(
            penalties, swept, targets.transpose(2, 3, 0, 1), strict=True
        ):
            paper.sweep_coefficients(coefficients, target, couplings, steps, penalty.prox)
        for network, coefficients in zip(networks, w, strict=True):
            network.finish_round(coefficients.copy(), number)
        yield w


def subgradient_rounds(trials: Sequence[Trial], penalties: Sequence[Penalty]) -> Iterator[Array]:
    """The coefficients after each round of diffusion subgradient descent: DSPQ, or l1-dQR for the lasso."""
    return map(np.array, zip(*(_diffuse(_Network(trial), penalties) for trial in trials), strict=True))


def _diffuse(network: _Network, penalties: Sequence[Penalty]) -> Iterator[Array]:
    mixing = _metropolis_weights(network)
    offset = TAU * network.columns.sum(axis=2)[:, None]
    w, below = np.zeros((2, network.devices, len(penalties), network.columns.shape[1]))
    for number in count(1):
        for block in network.blocks:
            columns = network.columns[block]
            below[block] = (w[block] @ columns > network.y[block]).astype(float) @ columns.mT
        subgradient = (below - offset) / network.rows
        for index, penalty in enumerate(penalties):
            slopes = w[:, index, :-1]
            subgradient[:, index, :-1] += np.sign(slopes) * penalty.slope(slopes)
        stepped = w - 3.5 / number**0.51 / network.devices * subgradient
        w = (mixing @ stepped.reshape(network.devices, -1)).reshape(w.shape)
        yield w


def _metropolis_weights(network: _Network) -> Array:
    near, far = network.near, network.far
    weights = np.zeros((network.devices, network.devices))
    weights[near, far] = 1 / (1 + np.maximum(network.degree[near], network.degree[far]))
    np.fill_diagonal(weights, 1 - weights.sum(axis=1))
    return weights
