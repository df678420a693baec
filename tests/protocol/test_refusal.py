"""A device refuses a model that a member's wrong sums have bent, and takes those that it must."""

import itertools
import random

import numpy as np
import pytest

from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from support.faulty_network import FaultyNetwork

NAMES, ROWS = "abcd", 400
OPTIONS = {"target": "y", "features": "u,v", "lambda": 0.01, "screen": False}


def rows_of(name, count=ROWS, slope=2.0, since=0):
    """The slope is 2 before row `since`."""
    u, v, noise = np.random.default_rng(ord(name)).normal(size=(count, 3)).T
    y = np.where(np.arange(count) < since, 2.0, slope) * u - v + noise / 2
    return Table.from_arrays(name, {"u": u, "v": v, "y": y})


@pytest.fixture
def network():
    edges = list(itertools.pairwise(NAMES))
    tables = {name: rows_of(name) for name in NAMES}
    network = FaultyNetwork(tables, edges, ModelConfig.parse(OPTIONS), random.Random(0))
    network.options = {}
    network.start(*NAMES)
    assert network.run(60, network.is_ready)
    return network


def settle(network):
    """The slope that each device serves, and those that say why it is not the network's."""
    network.run(40)
    assert network.is_ready()
    nodes = sorted(network.nodes.items())
    slopes = [node.model.fits[0].coefficients["u"] for _, node in nodes]
    return slopes, "".join(name for name, node in nodes if "refused" in "".join(node.status().warnings))


def bend(network):
    """The sums of twelve times a device's rows, with a wrong slope."""
    network.set_table("d", rows_of("d", 12 * ROWS, slope=3.0))
    slopes, refusing = settle(network)
    assert (slopes[:3], slopes[3] > 2.6, refusing) == (pytest.approx([2] * 3, abs=0.1), True, "abc")


def test_a_bent_model_is_refused_through_refits_and_restarts_until_the_sums_are_right(network):
    bend(network)
    network.set_table("a", rows_of("a", ROWS + 20))
    network.kill("b")
    network.start("b")
    slopes, refusing = settle(network)
    assert (slopes[:3], refusing) == (pytest.approx([2] * 3, abs=0.1), "abc")
    assert sum("refused" in text for name, text in network.notices if name == "a") == 1
    network.set_table("d", rows_of("d", 12 * ROWS))
    slopes, refusing = settle(network)
    assert (len(set(slopes)), refusing) == (1, "")


def test_a_real_shift_gets_through_as_each_device_sees_it(network):
    for name in "dcb":
        network.set_table(name, rows_of(name, 4 * ROWS, slope=3.0, since=ROWS))
    assert settle(network)[1] == "a"
    network.set_table("a", rows_of("a", 4 * ROWS, slope=3.0, since=ROWS))
    slopes, refusing = settle(network)
    assert (len(set(slopes)), slopes[0] > 2.6, refusing) == (1, True, "")


def test_a_deletion_gets_through_whatever_it_costs(network):
    bend(network)
    network.nodes["c"].set_table(rows_of("c").take(slice(50, None)), is_erasure=True)
    slopes, refusing = settle(network)
    assert (len(set(slopes)), slopes[0] > 2.6, refusing) == (1, True, "")


def test_a_device_that_is_asked_for_a_refit_takes_the_model_and_the_others_do_not(network):
    bend(network)
    network.nodes["b"].request_refit()
    assert settle(network)[1] == "ac"
