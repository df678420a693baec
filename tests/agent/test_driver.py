import asyncio
import time
from types import SimpleNamespace

from dsad_agent import driver as driver_module
from dsad_agent.driver import Driver
from dsad_fit.member import FitNode, Member
from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from support.site import MODEL, draw_rows
from support.waiting import eventually


def lone_node(**options):
    table = Table.from_arrays("a", dict(zip(["x1", "x2", "x3", "y"], draw_rows("a").T, strict=True)))
    return FitNode(Member("a", ModelConfig.parse(MODEL), table), [], incarnation="1", **options)


async def discard(content):
    pass


async def test_a_link_is_not_read_while_the_inbox_is_full(monkeypatch):
    monkeypatch.setattr(driver_module, "MAX_INBOX_BYTES", 10_000)
    driver, link = Driver(discard, discard), SimpleNamespace(peer="b")
    await driver.receive(link, bytes(6000))
    reading = asyncio.create_task(driver.receive(link, bytes(6000)))
    await asyncio.sleep(0)
    assert not reading.done()
    running = asyncio.create_task(driver.run(lone_node()))
    await eventually(reading.done)
    assert not running.done()
    running.cancel()


async def test_an_agent_is_not_ready_until_its_model_is_published():
    states_while_publishing = []

    async def publish(model):
        states_while_publishing.append(driver.status().state)

    driver = Driver(discard, publish)
    running = asyncio.create_task(driver.run(lone_node()))
    await eventually(lambda: states_while_publishing and driver.status().state == "ready")
    running.cancel()
    assert states_while_publishing == ["fitting"]


async def test_it_waits_on_its_links_only_while_a_fit_is_outstanding():
    driver, node = Driver(discard, discard), lone_node(now=time.monotonic())
    node.set_neighbours(["b"], "ab")
    running = asyncio.create_task(driver.run(node))
    await eventually(driver.is_waiting)
    await driver.set_asleep(True)
    assert not driver.is_waiting()
    await driver.set_asleep(False)
    driver.set_neighbours([], "a")
    await eventually(lambda: driver.status().state == "ready")
    assert not driver.is_waiting()
    running.cancel()
