"""Cost against agents, diameter, rows and features."""

from collections.abc import Iterator

import networkx as nx
from matplotlib.figure import Figure

from benchmarks.measuring import Bench, Result, timed
from benchmarks.problems import Network, generated
from dsad.launcher import LocalNetwork
from dsad_model.document import Model

# Each sweep has its sizes, and the network of a size. The diameter's keeps the pooled rows the same.
SWEEPS = {
    "agents (square grid, 100 × 18 each)": (
        (9, 36, 100, 324, 1024),
        lambda size: generated(size, 100, 18, "grid"),
    ),
    "diameter (ring, 16,000 × 18 in all)": (
        (2, 5, 16, 50, 500),
        lambda size: generated(2 * size, 8000 // size, 18),
    ),
    "rows (one agent, 18 features)": (
        (1_000, 10_000, 100_000, 1_000_000),
        lambda size: generated(1, size, 18),
    ),
    "features (4 agents, 2,000 rows each)": ((5, 20, 100, 500), lambda size: generated(4, 2000, size)),
}


def sweeps(bench: Bench) -> Iterator[Result]:
    figure = Figure(figsize=(12, 7), layout="constrained")
    panels = figure.subplots(3, len(SWEEPS), sharex="col", sharey="row")
    for column, (name, (sizes, build)) in zip(panels.T, SWEEPS.items(), strict=True):
        costs = []
        for size in sizes:
            network = build(size)
            seconds, model = timed(network.fit)
            costs.append((seconds, model.message_depth, model.bytes_sent / len(model.devices) / 1000))
            network.checked(model)
        yield _converged(f"Largest of {name}: {sizes[-1]:,}", seconds, model)
        for panel, values in zip(column, zip(*costs, strict=True), strict=True):
            if any(values):
                panel.loglog(sizes, values, "o-")
                panel.grid(alpha=0.3)
            else:
                panel.text(0.5, 0.5, "no messages", ha="center", color="grey", transform=panel.transAxes)
        column[-1].set_xlabel(name)
    for panel, label in zip(
        panels[:, 0], ("seconds, in one process", "message depth", "kB sent per agent"), strict=True
    ):
        panel.set_ylabel(label)
    figure.savefig(bench.out / "scale.png", dpi=90)


def five_thousand(bench: Bench) -> Iterator[Result]:
    problem = generated(5_000, 50, 6, "random")
    seconds, model = timed(problem.fit)
    what = f"5,000 simulated devices with 4 neighbours and 50 × 6 each, {model.bytes_sent / 5e6:.0f} kB each"
    yield _converged(what, seconds, problem.checked(model))


def hundred_processes(bench: Bench) -> Iterator[Result]:
    problem = generated(100, 500, 18, "grid")
    seconds, model = timed(lambda: _in_processes(problem))
    diameter = nx.diameter(nx.Graph(problem.edges))
    yield _converged(
        f"100 real processes (grid, diameter {diameter}), with start-up", seconds, problem.checked(model)
    )


def _in_processes(problem: Network) -> Model:
    with LocalNetwork() as network:
        network.start(problem.tables, problem.edges, problem.config)
        return network.wait_for_model()


def _converged(what: str, seconds: float, model: Model) -> Result:
    value = f"{seconds:.3g} s, {model.rounds} rounds, depth {model.message_depth:,}"
    return Result(what, value if model.converged else f"**not converged** after {value}")
