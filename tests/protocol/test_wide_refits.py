"""A needed refit of many terms goes without their second moments, and is no less accurate."""

import numpy as np
import pytest

from dsad.simulator import linked_nodes, run_until_quiet
from dsad_fit.refit.staleness import StalenessEstimator
from dsad_model.settings import ModelConfig
from dsad_protocol.policy import Policy
from dsad_readings.table.table import Table
from support.judge import true_gap

NAMES, EDGES, ROWS, MORE, WIDTH = "abc", [("a", "b"), ("b", "c")], 1700, 300, 24
FEATURES = [f"x{at}" for at in range(WIDTH)]
CONFIG = ModelConfig.parse(
    {"target": "y", "features": FEATURES, "tau": 0.7, "penalty": "lasso", "lambda": 0.002}
)


def readings(name, stretch):
    """Close copies of one column. In the last rows all move up, the first stretches, and a slope changes."""
    random, is_late = np.random.default_rng(ord(name)), np.arange(ROWS + MORE) >= ROWS
    x = random.normal(size=(ROWS + MORE, 1)) + 0.2 * random.normal(size=(ROWS + MORE, WIDTH))
    x[is_late] += 0.5
    x[is_late, 0] *= stretch
    return np.c_[x, x @ np.linspace(-1, 2, WIDTH) + 0.4 * is_late * x[:, 1] + random.normal(size=len(x))]


def refitted(stretch=1.0):
    """The model, and its true gap."""
    rows = {name: readings(name, stretch) for name in NAMES}
    tables = {
        name: Table.from_arrays(name, dict(zip([*FEATURES, "y"], rows[name].T, strict=True)))
        for name in NAMES
    }
    early = {name: table.take(slice(ROWS)) for name, table in tables.items()}
    nodes = linked_nodes(early, EDGES, CONFIG, policy=Policy(refit="when-needed"))
    run_until_quiet(nodes)
    for node in nodes.values():  # as after a restart
        node.learner.restore(node.learner.save(), True)
    for name, table in tables.items():
        nodes[name].set_table(table)
    run_until_quiet(nodes)
    model, pooled = nodes["a"].model, np.vstack(list(rows.values()))
    assert (model.version, model.rows, model.converged) == (2, len(pooled), True)
    return model, true_gap(pooled[:, :-1], pooled[:, -1], model.fits[0])


def test_it_sends_less_and_gives_the_same_fit_and_errors(monkeypatch):
    light, gap = refitted()
    monkeypatch.setattr(StalenessEstimator, "is_wide", False)
    full, _ = refitted()
    assert gap < 1e-5
    assert light.bytes_sent < 0.8 * full.bytes_sent
    assert light.fits[0].standard_errors == pytest.approx(full.fits[0].standard_errors, rel=0.2)


def test_a_column_whose_spread_has_jumped_has_all_measured_anew(monkeypatch):
    model, gap = refitted(stretch=3.5)
    monkeypatch.setattr(StalenessEstimator, "is_wide", False)
    assert gap < 1e-5
    assert model.fits == refitted(stretch=3.5)[0].fits
