"""One random draw of the paper's experiment: a sensor network and every device's rows."""

from dataclasses import dataclass
from statistics import NormalDist

import networkx as nx
import numpy as np

from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array

DEVICES = 30
ROWS = 500
FEATURES = 18
ACTIVE_FEATURES = 3
NOISE = 0.2  # a standard deviation
TAU = 0.75
STRENGTH = 0.055
FIELD_SIDE = 2.5
RADIO_RANGE = 0.8
DEGREES = range(2, 11)

DEVICE_IDS = tuple(f"d{device:02}" for device in range(DEVICES))
FEATURE_NAMES = tuple(f"x{feature + 1}" for feature in range(FEATURES))


@dataclass(frozen=True)
class Trial:
    x: Array  # devices × rows × features
    y: Array  # devices × rows
    truth: Array  # the slopes, then the intercept of the τ-quantile
    links: tuple[tuple[int, int], ...]

    @property
    def edges(self) -> list[tuple[str, str]]:
        return [(DEVICE_IDS[one], DEVICE_IDS[other]) for one, other in self.links]

    @property
    def adjacency(self) -> Array:
        return np.asarray(nx.to_numpy_array(nx.Graph(self.links), range(DEVICES)))

    @property
    def design(self) -> Array:
        """`x` with a column of ones. Each column is contiguous, as an agent's is."""
        return np.concatenate([self.x.mT, np.ones((DEVICES, 1, ROWS))], axis=1).copy().mT

    def tables(self) -> dict[str, Table]:
        """Each device's columns, `x1` to `x18` and `y`, as the simulator takes them."""
        return {
            device: Table.from_arrays(device, dict(zip(FEATURE_NAMES, x.T, strict=True)) | {"y": y})
            for device, x, y in zip(DEVICE_IDS, self.x, self.y, strict=False)
        }


def paper_config(**changes: object) -> ModelConfig:
    """The paper's problem (its τ and λ, no standardisation), with `changes` to any option."""
    problem = {"target": "y", "features": FEATURE_NAMES, "tau": TAU, "lambda_": STRENGTH}
    return ModelConfig.parse(problem | {"standardize": False} | changes)


def draw_trial(number: int, seed: int = 0) -> Trial:
    """Trial `number` of the series that `seed` names. It does not depend on which others are drawn."""
    random = np.random.default_rng([seed, number])
    links = _draw_links(random)
    lags = np.abs(np.subtract.outer(np.arange(FEATURES), np.arange(FEATURES)))
    x = random.standard_normal((DEVICES, ROWS, FEATURES)) @ np.linalg.cholesky(0.5**lags).T
    slopes = np.zeros(FEATURES)
    slopes[random.choice(FEATURES, ACTIVE_FEATURES, replace=False)] = 1.0
    y = x @ slopes + random.normal(0.0, NOISE, (DEVICES, ROWS))
    return Trial(x, y, np.append(slopes, NormalDist(0.0, NOISE).inv_cdf(TAU)), links)


def _draw_links(random: np.random.Generator) -> tuple[tuple[int, int], ...]:
    while True:
        positions = random.uniform(0.0, FIELD_SIDE, (DEVICES, 2))
        distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
        graph = nx.from_numpy_array((distances <= RADIO_RANGE) & ~np.eye(DEVICES, dtype=bool))
        if all(degree in DEGREES for _, degree in graph.degree) and nx.is_connected(graph):
            return tuple(sorted(graph.edges))
