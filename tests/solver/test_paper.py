"""The paper schedule, held to a reference trace and, equation by equation, to the augmented Lagrangian."""

import json
import math
from copy import deepcopy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from dsad_solver.paper import PaperAgent, PaperConstants, default_constants, local_norms, theorem_conditions
from dsad_solver.penalties import make_penalty
from support.judge import objective, pooled_optimum

TRACE = json.loads((Path(__file__).parent / "paper_trace.json").read_text())
TAU = TRACE["tau"]
CONSTANTS = PaperConstants(TRACE["omega"], TRACE["c"], TRACE["d"], TRACE["beta"])
XS = [np.column_stack([x, np.ones(len(x))]) for x in TRACE["x"]]
YS = [np.array(y) for y in TRACE["y"]]
SLOPES = np.array([True, True, True, False])
LASSO = make_penalty("lasso", 0.2)


class Network:
    def __init__(self, penalty, xs=XS, ys=YS, edges=TRACE["edges"], weights=None, constants=CONSTANTS):
        self.links = [sorted(a + b - me for a, b in edges if me in (a, b)) for me in range(len(xs))]
        self.agents = [
            PaperAgent(x, y, row_weights, TAU, penalty, SLOPES, constants, np.ones(len(links)))
            for x, y, row_weights, links in zip(xs, ys, weights or [None] * len(xs), self.links, strict=True)
        ]

    def run(self, rounds):
        for _ in range(rounds):
            messages = [agent.local_step() for agent in self.agents]
            for agent, links in zip(self.agents, self.links, strict=True):
                agent.absorb([messages[peer] for peer in links])
        return np.array(messages)

    def variables(self, device):
        agent = self.agents[device]
        names = ("w", "residuals", "residual_dual", "edge_values", "edge_dual")
        return SimpleNamespace(**{name: deepcopy(getattr(agent, name)) for name in names})


@pytest.mark.parametrize("run", TRACE["runs"], ids=lambda run: run["penalty"])
def test_iterates_match_the_reference_trace(run):
    network = Network(make_penalty(run["penalty"], TRACE["lambda"], run["gamma"]))
    for number, expected in run["w"].items():
        w = network.run(int(number) - network.agents[0].round)
        np.testing.assert_allclose(w, expected, rtol=0, atol=1e-9)
        np.testing.assert_array_equal(w == 0, np.array(expected) == 0)


def smoothed_size(value, smoothing):
    return abs(value) if abs(value) >= smoothing else value**2 / (2 * smoothing) + smoothing / 2


def argmin(function):
    return minimize_scalar(function, bounds=(-6, 6), method="bounded", options={"xatol": 1e-11}).x


@pytest.fixture(params=[0.3, 3.0], ids=["loose edges", "tight edges"])
def step(request):
    """Round 7 of a weighted network: the variables of devices 0 and 1 before and after it."""
    weights = [np.linspace(0.5, 2, 8)] * 4
    constants = PaperConstants(request.param, 1.3, 9.0, 0.1)
    penalty = make_penalty("scad", 0.1, 3.7)
    network = Network(penalty, weights=weights, constants=constants)
    network.run(6)
    old, old_peer = network.variables(0), network.variables(1)
    network.run(1)
    return SimpleNamespace(
        old=old,
        old_peer=old_peer,
        new=network.variables(0),
        new_peer=network.variables(1),
        weights=weights[0],
        penalty=penalty,
        omega=constants.omega,
        sigma_rows=1.3 * math.sqrt(7),
        sigma_edges=9.0 * math.sqrt(7),
        smoothing=0.1 / math.sqrt(7),
    )


@pytest.mark.parametrize("p", range(4))
def test_each_coefficient_minimises_the_lagrangian_given_the_newest_others(step, p):
    def lagrangian(value):
        w = np.concatenate([step.new.w[:p], [value], step.old.w[p + 1 :]])
        rows, edges = step.old.residuals + XS[0] @ w - YS[0], w - step.old.edge_values
        return (
            step.weights.sum() * step.penalty.value(w[:-1]).sum()
            + np.sum(step.old.residual_dual * rows + step.sigma_rows / 2 * rows**2)
            + np.sum(step.old.edge_dual * edges + step.sigma_edges / 2 * edges**2)
        )

    assert step.new.w[p] == pytest.approx(argmin(lagrangian), abs=1e-6)


def test_the_residuals_minimise_the_lagrangian(step):
    for i, residual in enumerate(YS[0] - XS[0] @ step.new.w):

        def lagrangian(z, i=i, residual=residual):
            loss = step.weights[i] * (smoothed_size(z, step.smoothing) / 2 + (TAU - 0.5) * z)
            return loss + step.old.residual_dual[i] * z + step.sigma_rows / 2 * (z - residual) ** 2

        assert step.new.residuals[i] == pytest.approx(argmin(lagrangian), abs=1e-6)


def test_the_residual_dual_ascends_along_its_constraint(step):
    violation = step.new.residuals + XS[0] @ step.new.w - YS[0]
    np.testing.assert_allclose(step.new.residual_dual, step.old.residual_dual + step.sigma_rows * violation)


@pytest.mark.parametrize("p", range(4))
def test_both_ends_of_an_edge_minimise_the_lagrangian_together(step, p):
    def lagrangian(own, other):
        gaps = np.array([step.new.w[p] - own, step.new_peer.w[p] - other])
        duals = np.array([step.old.edge_dual[0, p], step.old_peer.edge_dual[0, p]])
        fusion = step.omega * smoothed_size(own - other, step.smoothing)
        return fusion + duals @ gaps + step.sigma_edges / 2 * gaps @ gaps

    own, other = step.new.edge_values[0, p], step.new_peer.edge_values[0, p]
    assert own == pytest.approx(argmin(lambda value: lagrangian(value, other)), abs=1e-6)
    assert other == pytest.approx(argmin(lambda value: lagrangian(own, value)), abs=1e-6)


def test_the_edge_duals_ascend_along_their_constraint_and_are_opposites(step):
    violation = step.new.w - step.new.edge_values
    np.testing.assert_allclose(step.new.edge_dual, step.old.edge_dual + step.sigma_edges * violation)
    np.testing.assert_array_equal(step.new.edge_dual[0], -step.new_peer.edge_dual[0])


def test_constants_that_meet_the_theorem_lead_to_the_weighted_pooled_optimum():
    weights = [np.linspace(0.5, 1.5, 8)] * 4
    constants = default_constants(TAU, 0.05, 0, 8, omega=8.0, beta=3.0, c=0.41, d=12.0)
    assert all(theorem_conditions(constants, TAU, 0.05, max(local_norms(x)[1] for x in XS), 8)[1].values())
    network = Network(make_penalty("lasso", 0.05), weights=weights, constants=constants)
    network.run(20)
    early = np.max([agent.kkt_residuals() for agent in network.agents], axis=0)
    w = network.run(2000).mean(axis=0)
    late = np.max([agent.kkt_residuals() for agent in network.agents], axis=0)

    x, y, weight = np.vstack(XS)[:, :-1], np.concatenate(YS), np.concatenate(weights)
    reached = objective(x, y, TAU, 0.05, w[:-1], w[-1], weight)
    # The loss is still smoothed over μ = 3/√2020 = 0.067, which also bounds the subgradient residual.
    assert reached == pytest.approx(pooled_optimum(x, y, TAU, 0.05, weight)[0], rel=0.01)
    assert np.all(late < early / 4)
    assert np.all(late < [0.01, 0.067, 1e-4, 0.01])


@pytest.mark.parametrize("kind", ["mcp", "scad", "lasso", "none"])
@pytest.mark.parametrize(
    ("xs", "ys", "edges"),
    [
        ([XS[0] * [1, 0, 1, 1]], YS[:1], []),
        ([XS[0][:0]], [YS[0][:0]], []),
        ([XS[0] * [1, 0, 1, 1], XS[1][:0]], [YS[0], YS[1][:0]], [(0, 1)]),
    ],
    ids=["alone with a zero column", "alone with no rows", "beside a device with no rows"],
)
def test_degenerate_devices_stay_finite(kind, xs, ys, edges):
    network = Network(make_penalty(kind, 0.2, 3.0), xs, ys, edges)
    with np.errstate(all="raise"):
        w = network.run(50)
        residuals = [agent.kkt_residuals() for agent in network.agents]
        norms = [local_norms(x) for x in xs]
    assert all(np.isfinite(values).all() for values in (w, residuals, norms))
    assert not w[:, 1].any()


def test_a_sent_message_is_not_changed_by_later_rounds():
    network = Network(LASSO)
    sent = network.run(1)[0]
    message = network.agents[0].w
    network.run(1)
    np.testing.assert_array_equal(message, sent)


def test_norms_are_of_rows_and_columns():
    assert local_norms(np.array([[3.0, -4.0, 1.0], [0.0, 5.0, 1.0]])) == (8.0, 9.0)


def test_the_default_omega_uses_the_row_norm_and_so_misses_the_theorem():
    constants = default_constants(0.25, 0.055, row_norm=32.0, most_rows=500)
    assert constants == PaperConstants(52.5, math.sqrt(1.5), math.sqrt(20) * 52.5, 1.0)
    bound, conditions = theorem_conditions(constants, 0.25, 0.055, column_norm=500.0, most_rows=500)
    assert bound == 402.5
    assert [name for name, holds in conditions.items() if not holds] == ["omega > omega_bound"]


@pytest.mark.parametrize(
    ("given", "missed"),
    [({}, 0), ({"c": 1.2}, 1), ({"d": 1800.0}, 1), ({"beta": 0.9}, 2), ({"beta": 3.0, "c": 1.5**0.5 / 3}, 0)],
)
def test_each_constant_is_held_to_its_condition(given, missed):
    constants = default_constants(0.75, 0.055, 32.0, 500, omega=404.0, **given)
    conditions = theorem_conditions(constants, 0.75, 0.055, 500.0, 500)[1]
    assert list(conditions.values()).count(False) == missed
