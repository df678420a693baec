"""The problems that the benchmarks fit, and the check that speed has cost no accuracy."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from benchmarks.measuring import MissingError
from dsad.experiments.trial import draw_trial, paper_config
from dsad.simulator import simulate
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import conformed
from dsad_model.terms.design import build_design
from dsad_readings.files import read_table
from dsad_readings.table.table import Table
from dsad_service.topology import Edge, shape_edges
from dsad_solver.arrays import Array
from dsad_solver.penalties import make_penalty
from dsad_solver.rows import pinball

SHARED = Path(__file__).resolve().parents[2] / "shared"
ACCURACY = 1e-5
_ROWS_FOR_THE_JUDGE = 10_000


@dataclass(frozen=True)
class Network:
    tables: Mapping[str, Table]
    edges: tuple[Edge, ...]
    config: ModelConfig

    def with_options(self, **options: Any) -> "Network":
        return replace(self, config=self.config.model_copy(update=options))

    def fit(self, warm_start: Model | None = None) -> Model:
        return simulate(self.tables, self.edges, self.config, warm_start=warm_start)

    def pooled(self, model: Model) -> tuple[Array, Array]:
        tables = (conformed(table, model.columns, self.config) for table in self.tables.values())
        designs = [build_design(table, model.columns, self.config) for table in tables]
        return np.vstack([design.x[:, :-1] for design in designs]), np.concatenate([d.y for d in designs])

    def checked(self, model: Model) -> Model:
        """Raises unless SciPy's LP solver finds every fit within `ACCURACY` of the optimum, or stationary."""
        x, y = self.pooled(model)
        spread = x.std(axis=0) if self.config.standardize else np.ones(x.shape[1])
        for fit in model.fits:
            slopes = np.array(list(fit.coefficients.values()))
            l1 = spread * make_penalty(fit.penalty, fit.lambda_, fit.gamma).slope(
                spread * slopes / fit.response_scale
            )
            residuals = y - x @ slopes - fit.intercept
            objective = pinball(residuals, fit.tau).mean() + l1 @ np.abs(slopes)
            gap = objective / _lower_bound(x, y, fit.tau, l1, residuals) - 1
            if not (fit.converged and gap <= ACCURACY):
                raise AssertionError(f"a fit at τ = {fit.tau} is {gap:.1e} from the optimum")
        return model


def _lower_bound(x: Array, y: Array, tau: float, l1: Array, residuals: Array) -> float:
    """The optimum with the rows far above and far below the fit each added up, which can only lower it."""
    columns = np.c_[(x - x.mean(axis=0)) / x.std(axis=0), np.ones(len(y)), y - np.median(y)]
    is_near = np.abs(residuals) <= np.quantile(np.abs(residuals), min(1, _ROWS_FOR_THE_JUDGE / len(y)))
    far = [~is_near & (residuals > 0), ~is_near & (residuals < 0)]
    rows = np.vstack([columns[is_near], *(side @ columns for side in far)])
    limits = np.append(len(y) * l1 / x.std(axis=0), 0.0)
    dual = linprog(
        np.append(-rows[:, -1], np.zeros(len(limits))),
        A_eq=np.c_[rows[:, :-1].T, np.eye(len(limits))],
        b_eq=np.zeros(len(limits)),
        bounds=[(tau - 1, tau)] * len(rows) + [(-limit, limit) for limit in limits],
    )
    return float(-dual.fun / len(y))


def paper(trial: int, **options: Any) -> Network:
    drawn = draw_trial(trial)
    return Network(drawn.tables(), tuple(drawn.edges), paper_config(**options))


@cache
def reference() -> dict[str, Any]:
    path = SHARED / "reference" / "pooled_optima.json"
    if not path.exists():
        raise MissingError("../shared is absent")
    cases: dict[str, Any] = json.loads(path.read_text())
    return cases


@cache
def real_data(case: str) -> Network:
    given = reference()[case]
    options = ("target", "features", "tau", "penalty", "lambda", "na_values")
    config = ModelConfig.parse({name: given[name] for name in options if given[name] is not None})
    tables = {path.stem: read_table(path, config) for path in sorted((SHARED / given["data"]).iterdir())}
    return Network(tables, shape_edges("ring", list(tables)), config)


def generated(devices: int, rows: int, features: int, shape: str = "ring", **options: Any) -> Network:
    """A lasso problem like the paper's, of any size. `rows` are each device's."""
    random = np.random.default_rng(0)
    names = [f"x{at}" for at in range(features)]
    tables = {}
    for device in (f"d{at:04}" for at in range(devices)):
        x = random.standard_normal((features, rows)).round(4)
        y = (x[:3].sum(axis=0) + random.normal(0, 0.2, rows)).round(4)
        tables[device] = Table.from_arrays(device, dict(zip(names, x, strict=True)) | {"y": y})
    defaults = {"target": "y", "features": names, "tau": 0.75, "penalty": "lasso", "lambda_": 0.055}
    return Network(tables, _edges(shape, list(tables)), ModelConfig.parse(defaults | options))


def _edges(shape: str, names: list[str]) -> tuple[Edge, ...]:
    if shape == "random":
        return tuple((names[a], names[b]) for a, b in nx.random_regular_graph(4, len(names), seed=0).edges)
    if shape != "grid":
        return shape_edges(shape, names)
    side = round(len(names) ** 0.5)
    across = [(names[at - 1], names[at]) for at in range(len(names)) if at % side]
    return (*across, *zip(names, names[side:], strict=False))


def write_files(network: Network, directory: Path) -> dict[str, Path]:
    """Each device's rows as a CSV file, as a user would have them."""
    paths = {name: directory / f"{name}.csv" for name in network.tables}
    for name, table in network.tables.items():
        cells = np.column_stack([table.column(column).values for column in table.header])
        np.savetxt(paths[name], cells, "%.8g", ",", header=",".join(table.header), comments="")
    return paths
