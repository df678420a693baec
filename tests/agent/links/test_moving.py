"""A device changes its address under the settings for metered links. Only `a` can dial `b`.

The old address is a frozen wiretap: like a real one, it swallows what it is sent and closes nothing.
The heartbeats would take ten minutes to notice, far longer than a test waits.
"""

from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import pytest

from dsad_agent.links import names
from dsad_agent.links.timing import Timing
from dsad_coordinator.app import build_app
from dsad_service.listen import Listen
from dsad_service.network_config import NetworkConfig
from dsad_service.security import Security
from dsad_service.server import serve
from support.agents import Agents
from support.site import draw_rows
from support.waiting import eventually
from support.wiretap import Wiretap

METERED = {"heartbeat_interval": 300, "peer_timeout": 1200, "report_interval": 3600, "refit": "when-needed"}


@pytest.fixture(autouse=True)
def short_probes(monkeypatch):
    monkeypatch.setattr(Timing, "probe", 0.5)


class Name:
    """A host name whose record can be changed. Ports stand in for addresses."""

    def __init__(self, monkeypatch, url):
        self.url, self.target = url.replace("127.0.0.1", "localhost"), url
        look_up = names._look_up
        monkeypatch.setattr(
            names, "_look_up", lambda _, __, family: look_up("127.0.0.1", urlsplit(self.target).port, family)
        )


@asynccontextmanager
async def network(folder, devices="ab"):
    async with (
        Agents(folder, devices, network=METERED | {"topology": "path"}) as agents,
        Wiretap(agents.urls["b"]) as old_address,
    ):
        yield agents, old_address


async def come_back_elsewhere(agents, old_address, **options):
    """`b` loses power, and starts at another port with rows that call for a refit."""
    old_address.freeze()
    await agents.stop("b")
    agents.urls["b"] = agents.spare_url()
    agents.write_rows("b", draw_rows("b", 200))
    agents.start("b", **options)


async def wait_for_the_new_rows(agents):
    await agents.wait_for_model(where=lambda model: model["rows"] == 320)


async def test_a_new_address_in_the_config_is_dialled(tmp_path):
    async with network(tmp_path) as (agents, old_address):
        urls = {"a": "", "b": old_address.url}
        agents.start_all(urls=urls)
        await agents.wait_for_model()
        await come_back_elsewhere(agents, old_address, urls=urls)
        urls["b"] = agents.urls["b"]
        agents.reload["a"].set()
        await wait_for_the_new_rows(agents)


async def test_a_new_address_from_the_coordinator_is_dialled(tmp_path):
    async with network(tmp_path) as (agents, old_address):
        config = NetworkConfig.parse({"model": agents.model, "network": METERED | {"edges": [["a", "b"]]}})
        async with serve(build_app(config, Security()), Listen()) as coordinator:
            agents.start("a", network=coordinator, advertise=agents.spare_url())
            agents.start("b", network=coordinator, advertise=old_address.url)
            await agents.wait_for_model()
            await come_back_elsewhere(agents, old_address, network=coordinator)
            await wait_for_the_new_rows(agents)


async def test_a_name_is_looked_up_again_when_a_fit_gets_no_answer(tmp_path, monkeypatch):
    async with network(tmp_path) as (agents, old_address):
        name = Name(monkeypatch, old_address.url)
        urls = {"a": "", "b": name.url}
        agents.start_all(urls=urls)
        await agents.wait_for_model()
        await come_back_elsewhere(agents, old_address, urls=urls)
        name.target = agents.urls["b"]
        await agents.request("a", "POST", "/v1/refit")
        await wait_for_the_new_rows(agents)


async def test_a_move_is_noticed_by_an_agent_that_only_waits(tmp_path, monkeypatch):
    async with network(tmp_path, "abc") as (agents, old_address):
        name = Name(monkeypatch, old_address.url)
        urls = {"a": "", "b": name.url}
        agents.start("a", urls=urls)
        agents.start("b", urls=urls)

        async def has_had_its_answers():  # `a` waits for `c`, with nothing left to say to `b`
            return await agents.metric("b", 'dsad_link_sent_heartbeats_total{neighbour="a"}') >= 4

        await agents.wait_for_status("b", lambda status: status["neighbours"])
        await eventually(has_had_its_answers)
        old_address.freeze()
        name.target = agents.urls["b"]
        agents.start("c")
        await agents.wait_for_model()


async def test_a_device_that_dials_out_replaces_the_connection_from_its_old_address(tmp_path, monkeypatch):
    """Neither agent restarts, so both ends hold the dead connection."""
    async with network(tmp_path) as (agents, old_route):
        name = Name(monkeypatch, old_route.url)
        agents.start_all(urls={"a": "", "b": name.url})
        await agents.wait_for_model()
        old_route.freeze()
        name.target = agents.urls["b"]
        agents.write_rows("a", draw_rows("a", 200))
        await wait_for_the_new_rows(agents)
