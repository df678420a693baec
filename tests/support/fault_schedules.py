"""Seeded schedules of faults, each of which must end at the right model. `make faults` runs a thousand."""

import argparse
import os
import random
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import networkx as nx
import numpy as np

from dsad.simulator import simulate
from dsad_model.settings import ModelConfig
from support.faulty_network import Disk, FaultyNetwork
from support.judge import true_gap
from support.samples.hard_data import device_tables, linear
from support.samples.tables import records_of

PEER_TIMEOUT = 20.0
STRENGTH = 0.02
# The network must hide these: the model has the bits of an undisturbed run.
BRIEF_FAULTS = ("lost link", "crash", "blackout")
LASTING_FAULTS = (
    "long crash",
    "death",
    "partition",
    "lasting partition",
    "join",
    "new rows",
    "wipe",
    "full disk",
)


def random_network(seed):
    rng = random.Random(seed)
    devices = rng.randint(2, 6)
    sizes = [rng.choice([0, 3, 80, 300, 300]) for _ in range(devices)] + [100]
    sizes[0] = 400
    x, y = linear(np.random.default_rng(seed), sum(sizes), 3)
    tables = device_tables(x, y, sizes)
    names = list(tables)[:devices]
    edges = {(rng.choice(names[:at]), name) for at, name in enumerate(names) if at}
    edges |= {tuple(sorted(rng.sample(names, 2))) for _ in range(rng.randint(0, 3))}
    options = {"tau": rng.choice([[0.5], [0.8], [0.25, 0.75]]), "penalty": "lasso", "lambda": STRENGTH}
    if seed % 4 == 1:  # the defaults: MCP, with λ chosen along a path
        options = {"tau": [0.1, 0.5, 0.9] if seed % 8 == 1 else options["tau"]}
    config = ModelConfig.parse({"target": "y", "features": "x0,x1,x2", **options})
    network = FaultyNetwork(
        tables, sorted(edges), config, rng, peer_timeout=PEER_TIMEOUT, repeat_rate=rng.choice([0, 0.02])
    )
    network.options["holds_all_rows"] = seed % 5 < 2  # exact fits; the others are as agents run them
    return network, names


def inject(network, fault, names, newcomer):
    rng, name = network.rng, network.rng.choice(names)
    pause = rng.uniform(0.3, 2) if fault in BRIEF_FAULTS else rng.uniform(0.5, 2) * PEER_TIMEOUT
    match fault:
        case "lost link":
            network.break_link(*rng.choice(network.edges))
        case "crash" | "long crash" | "death":
            network.kill_mid_action(name)
            if fault != "death":
                network.after(pause, network.start, name)
        case "blackout":
            for each in names:
                network.kill(each)
                network.after(rng.uniform(0.1, pause), network.start, each)
        case "partition" | "lasting partition":
            network.partition(set(rng.sample(names, rng.randint(1, len(names) - 1))))
            if fault == "partition":
                network.after(pause, network.heal)
        case "join" if newcomer not in network.nodes:
            network.join(newcomer, rng.sample(names, rng.randint(1, 2)))
        case "new rows":
            network.set_table(name, network.tables[newcomer].take(slice(rng.randint(1, 100))))
        case "wipe":
            network.kill(name)
            network.disks[name] = Disk()
            network.after(rng.uniform(0.1, 3), network.start, name)
        case "full disk":
            network.disks[name].is_full = True
            network.after(rng.uniform(0, 5), inject, network, "crash", [name], newcomer)


def run_schedule(seed):
    """Raises `AssertionError` unless every device ends with the right model. Returns the faults."""
    network, names = random_network(seed)
    rng, newcomer = network.rng, list(network.tables)[-1]
    is_brief = seed % 3 == 0
    kinds = BRIEF_FAULTS if is_brief else BRIEF_FAULTS + LASTING_FAULTS
    faults = [rng.choice(kinds) for _ in range(rng.randint(1, 5))]
    never_up = rng.choice(names) if not is_brief and rng.random() < 0.15 else None
    for name in names:
        if name != never_up:
            network.after(rng.uniform(0, 1), network.start, name)
    for fault in faults:
        network.after(
            rng.uniform(0.5, 7 if is_brief else rng.choice([7, 40])), inject, network, fault, names, newcomer
        )
    network.run(60 if is_brief else 40 + 6 * PEER_TIMEOUT)
    assert network.run(600, lambda: all(node.status().state != "fitting" for node in network.nodes.values()))
    assert not network.closings, network.closings
    check_every_side(network)
    if is_brief:
        undisturbed = simulate(
            {name: network.tables[name] for name in names},
            network.edges,
            network.configs["d0"],
            as_agents=not network.options["holds_all_rows"],
        )
        assert {model.shared.to_json() for _, model in network.published} == {undisturbed.shared.to_json()}
    return faults + ["never up"] * (never_up is not None)


def check_every_side(network):
    graph = nx.Graph(edge for edge in network.edges if edge not in network.cut)
    graph.add_nodes_from(network.nodes)
    for side in map(sorted, nx.connected_components(graph.subgraph(network.nodes))):
        rows = [record for name in side for record in records_of(network.tables[name])]
        states = {network.nodes[name].status().state for name in side}
        assert states == {"ready" if rows else "waiting"}, [network.nodes[name].status() for name in side]
        if not rows:
            continue
        model = network.nodes[side[0]].model.shared
        assert all(network.nodes[name].model.shared == model for name in side)
        assert (model.devices, model.rows, model.converged) == (side, len(rows), True)
        assert set(network.roster()[: len(network.tables) - 1]) - set(side) <= set(model.missing_devices)
        assert model.partial == bool(model.missing_devices)
        assert not set(model.missing_devices) & set(side)
        x, y = np.hsplit(np.array([[row[name] for name in ("x0", "x1", "x2", "y")] for row in rows]), [3])
        assert all(
            true_gap(x, y[:, 0], fit) < (2 * fit.tolerance if fit.tolerance else 1e-5) for fit in model.fits
        )


def attempt(seed):
    try:
        return run_schedule(seed)
    except Exception:
        print(f"seed {seed} failed:\n{traceback.format_exc()}", file=sys.stderr)
        return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schedules", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(attempt, range(options.first_seed, options.first_seed + options.schedules)))
    faults = Counter(fault for outcome in outcomes for fault in outcome or ())
    print("Faults:", ", ".join(f"{count} {fault}" for fault, count in faults.most_common()))
    failed = outcomes.count(None)
    print(f"{len(outcomes) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
