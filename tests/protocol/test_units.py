"""A model's units do not follow whoever is present."""

from dataclasses import replace

import pytest

from dsad.simulator import linked_nodes, run_until_quiet, simulate
from support.samples.ring import CONFIG, readings

EDGES = [("a", "b"), ("b", "c"), ("c", "a")]


def in_unit(name, unit):
    table = readings(name, 300)
    return table.with_columns({"y": replace(table.columns["y"], unit="°C").in_unit(unit)})


def test_the_unit_stays_until_every_device_has_left_it():
    nodes = linked_nodes(
        {"a": in_unit("a", "°F"), "b": in_unit("b", "°C"), "c": in_unit("c", "°C")}, EDGES, CONFIG
    )
    for is_asleep in (False, True, False):
        for name in "bc":
            nodes[name].set_asleep(is_asleep)
        run_until_quiet(nodes)
        assert (len(nodes["a"].model.devices), nodes["a"].model.units) == (1 if is_asleep else 3, {"y": "°C"})
    for name in "bc":
        nodes[name].set_table(in_unit(name, "°F"))
    run_until_quiet(nodes)
    assert nodes["a"].model.units == {"y": "°F"}


def test_a_range_applies_after_the_conversion():
    config = CONFIG.model_copy(update={"range": ("y=-5..5",)})
    mixed, same = (
        simulate({"a": in_unit("a", unit), "b": in_unit("b", "°C"), "c": in_unit("c", "°C")}, EDGES, config)
        for unit in ("°F", "°C")
    )
    assert 800 < mixed.rows == same.rows < 900
    assert mixed.fits[0].intercept == pytest.approx(same.fits[0].intercept, abs=1e-3)
