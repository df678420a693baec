"""Four simulated devices on a ring, whose readings go on coming."""

import numpy as np

from dsad.simulator import linked_nodes, run_until_quiet
from dsad_model.settings import ModelConfig
from dsad_protocol.policy import Policy
from dsad_readings.table.table import Table

NAMES, EDGES, ROWS = "abcd", [("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")], 3000
CONFIG = ModelConfig.parse({"target": "y", "features": "u,v,w", "tau": 0.7})


def readings(name, rows, drift=0.0):
    """The first `ROWS` follow one law. From there the slope of v creeps."""
    x = np.random.default_rng(ord(name)).normal(size=(2 * ROWS, 4))[:rows]
    y = 2 * x[:, 0] + (1 + drift * (np.arange(rows) - ROWS).clip(0)) * x[:, 1] + x[:, 3]
    return Table.from_arrays(f"/secret/{name}.csv", {"u": x[:, 0], "v": x[:, 1], "w": x[:, 2], "y": y})


def network(config=CONFIG, **policy):
    nodes = linked_nodes(
        {name: readings(name, ROWS) for name in NAMES}, EDGES, config, policy=Policy(**policy)
    )
    run_until_quiet(nodes)
    return nodes
