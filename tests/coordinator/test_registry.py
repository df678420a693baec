import itertools

import pytest

from dsad_coordinator.registry import Registry
from dsad_service.assignment import Registration
from dsad_service.network_config import NetworkConfig
from dsad_service.replies import Refusal
from dsad_service.topology import SHAPES


def registry(agents=None, **network):
    return Registry(
        NetworkConfig.parse({"model": {"target": "y"}, "network": network, "agents": agents or {}})
    )


def register(coordinator, device, held=None):
    last = {"roster": held.roster, "neighbours": held.neighbours} if held else {}
    return coordinator.register(Registration(id=device, url=f"http://{device}:1", **last), now=0)


def settle(coordinator, devices):
    """Each device's assignment once all have registered."""
    for device in devices:
        register(coordinator, device)
    return {device: register(coordinator, device) for device in devices}


def test_a_listed_agent_gets_what_the_config_file_would_give_it():
    agents = {"a": "http://a:8", "b": "http://b:8", "c": "http://c:8"}
    config = NetworkConfig.parse({"model": {"target": "y"}, "agents": agents})
    assert register(Registry(config), "b") == config.assignment("b")


def test_a_config_that_names_its_devices_admits_no_other():
    with pytest.raises(Refusal, match="Did you mean 'north'") as refusal:
        register(registry(edges=[["north", "south"]]), "nort")
    assert refusal.value.status == 403


def test_addresses_come_from_registrations_where_the_config_has_none():
    coordinator = registry(edges=[["a", "b"]])
    assert register(coordinator, "a").neighbours == {"b": None}
    assert register(coordinator, "b").neighbours == {"a": "http://a:1"}
    coordinator.register(Registration(id="b", url="http://moved:2"), now=1)
    assert register(coordinator, "a").neighbours == {"b": "http://moved:2"}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_newcomer_breaks_only_the_edge_that_closed_a_ring(shape):
    coordinator = registry(topology=shape)
    settle(coordinator, "ecdb")
    before = set(coordinator.edges)
    register(coordinator, "a")
    assert before - set(coordinator.edges) == ({("b", "e")} if shape == "ring" else set())
    assert all("a" in edge for edge in set(coordinator.edges) - before)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_restart_changes_no_assignment_whoever_comes_back_first(shape):
    held = settle(registry(topology=shape), "dbca")
    for order in itertools.permutations(held):
        restarted = registry(topology=shape, min_devices=4)
        assert {device: register(restarted, device, held[device]) for device in order} == held


def test_a_newcomer_that_reaches_a_restarted_coordinator_first_still_joins_at_the_end():
    held = settle(registry(), "cab")
    restarted = registry()
    alone = register(restarted, "new")
    assert register(restarted, "a", held["a"]).roster == ("c", "a", "b", "new")
    assert register(restarted, "new", alone).roster == ("c", "a", "b", "new")


def test_a_list_of_devices_never_waits_for_more_than_it_names():
    coordinator = registry({"a": "http://a:1", "b": "http://b:1"}, min_devices=3)
    assert register(coordinator, "a").roster == ("a", "b")


def test_min_devices_holds_the_first_back():
    coordinator = registry(min_devices=2)
    with pytest.raises(Refusal, match="waiting for 2 devices") as refusal:
        register(coordinator, "a")
    assert refusal.value.status == 503
    assert register(coordinator, "b").roster == register(coordinator, "a").roster == ("a", "b")
