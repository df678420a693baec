"""One random draw of the paper's experiment: a sensor network and every device's rows."""

from dataclasses import dataclass
from itertools import count
from statistics import NormalDist
from typing import NamedTuple

import networkx as nx
import numpy as np

from dsad_errors import InputError
from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array

ROWS = 500
FEATURES = 18
ACTIVE_FEATURES = 3
NOISE = 0.2  # a standard deviation
FIELD_SIDE = 2.5
PAPER_DEGREES = range(2, 11)
MOST_DRAWS = 2_000  # of a network that the paper's rule on degrees does not bind

FEATURE_NAMES = tuple(f"x{feature + 1}" for feature in range(FEATURES))


class Setup(NamedTuple):
    """What may be varied. The defaults are the paper's."""

    tau: float = 0.75
    lambda_: float = 0.055
    devices: int = 30
    radio_range: float = 0.8


PAPER = Setup()


@dataclass(frozen=True)
class Trial:
    setup: Setup
    x: Array  # devices × rows × features
    y: Array  # devices × rows
    truth: Array  # the slopes, then the intercept of the τ-quantile
    links: tuple[tuple[int, int], ...]

    @property
    def ids(self) -> list[str]:
        """They sort as the devices are numbered."""
        digits = max(len(str(len(self.x) - 1)), 2)
        return [f"d{device:0{digits}}" for device in range(len(self.x))]

    @property
    def edges(self) -> list[tuple[str, str]]:
        ids = self.ids
        return [(ids[one], ids[other]) for one, other in self.links]

    @property
    def adjacency(self) -> Array:
        return np.asarray(nx.to_numpy_array(nx.Graph(self.links), range(len(self.x))))

    @property
    def design(self) -> Array:
        """`x` with a column of ones. Each column is contiguous, as an agent's is."""
        return np.concatenate([self.x.mT, np.ones((len(self.x), 1, ROWS))], axis=1).copy().mT

    def tables(self) -> dict[str, Table]:
        """Each device's columns, `x1` to `x18` and `y`, as the simulator takes them."""
        return {
            device: Table.from_arrays(device, dict(zip(FEATURE_NAMES, x.T, strict=True)) | {"y": y})
            for device, x, y in zip(self.ids, self.x, self.y, strict=True)
        }


def paper_config(setup: Setup = PAPER, **changes: object) -> ModelConfig:
    """The paper's problem (its τ and λ, no standardisation), with `changes` to any option."""
    problem = {"target": "y", "features": FEATURE_NAMES, "tau": setup.tau, "lambda_": setup.lambda_}
    return ModelConfig.parse(problem | {"standardize": False} | changes)


def draw_trial(number: int, seed: int = 0, setup: Setup = PAPER) -> Trial:
    """Trial `number` of the series that `seed` names. It does not depend on which others are drawn."""
    random = np.random.default_rng([seed, number])
    links = _draw_links(random, setup.devices, setup.radio_range)
    lags = np.abs(np.subtract.outer(np.arange(FEATURES), np.arange(FEATURES)))
    x = random.standard_normal((setup.devices, ROWS, FEATURES)) @ np.linalg.cholesky(0.5**lags).T
    slopes = np.zeros(FEATURES)
    slopes[random.choice(FEATURES, ACTIVE_FEATURES, replace=False)] = 1.0
    y = x @ slopes + random.normal(0.0, NOISE, (setup.devices, ROWS))
    return Trial(setup, x, y, np.append(slopes, NormalDist(0.0, NOISE).inv_cdf(setup.tau)), links)


def _draw_links(random: np.random.Generator, devices: int, radio_range: float) -> tuple[tuple[int, int], ...]:
    """A connected network. The paper's bounds on degrees fit only its own density, so only that has them."""
    is_papers = (devices, radio_range) == (PAPER.devices, PAPER.radio_range)
    degrees = PAPER_DEGREES if is_papers else range(1, devices)
    for _ in count() if is_papers else range(MOST_DRAWS):
        positions = random.uniform(0.0, FIELD_SIDE, (devices, 2))
        distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
        linked = (distances <= radio_range) & ~np.eye(devices, dtype=bool)
        if np.isin(linked.sum(axis=1), degrees).all() and nx.is_connected(
            graph := nx.from_numpy_array(linked)
        ):
            return tuple(sorted(graph.edges))
    raise InputError(
        f"--radio-range {radio_range:g} connected none of {MOST_DRAWS:,} networks of {devices} devices on "
        f"a square of side {FIELD_SIDE:g}: raise it"
    )
