"""What a subscriber learns of an agent that fails, stops or returns, through a real Mosquitto."""

import asyncio
import json
from contextlib import asynccontextmanager

import aiomqtt
import pytest

from dsad_agent import supervision, watch
from dsad_agent.mqtt.broker import Broker
from dsad_agent.readings.ledger import Ledger
from dsad_agent.readings.options import LiveOptions
from dsad_errors import InputError
from dsad_protocol.errors import RunError
from dsad_solver.admm import AutoAgent
from support.agents import Agents
from support.broker import Mosquitto
from support.cluster import Cluster
from support.site import draw_rows
from support.waiting import PATIENCE, eventually

ALERTS = "dsad/a/alerts"
ONLINE, OFFLINE = ({"type": kind, "device": "a"} for kind in ("online", "offline"))


@asynccontextmanager
async def listening(broker, topic=ALERTS):
    """Gives a function that waits for the next message with these values."""

    async def hear(**wanted):
        while True:
            document = json.loads((await anext(client.messages)).payload)
            if wanted.items() <= document.items():
                return document

    async with aiomqtt.Client("127.0.0.1", broker.port) as client, asyncio.timeout(PATIENCE):
        await client.subscribe(topic, qos=1)
        yield hear


async def retained(broker, topic=ALERTS):
    """What a new subscriber is given. A message of its own marks the end of that."""
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        await client.subscribe([(topic, 0), ("end", 0)])
        await client.publish("end")
        message = await anext(client.messages)
        return json.loads(message.payload) if message.retain else None


@pytest.fixture
async def agents(tmp_path, monkeypatch):
    monkeypatch.setattr(supervision, "FIRST_RETRY", 0.02)
    async with Agents(tmp_path, "a") as agents:
        yield agents


async def stored_up_to(agents, last):
    async def values():
        found = [check["value"] for check in (await agents.get("a", "/v1/readings")).get("readings", [])]
        return last in found and found

    return await eventually(values, f"reading {last}")


async def test_a_failed_agent_says_so_and_leaves_readings_with_the_broker(agents, broker):
    async with listening(broker) as hear:
        agents.start("a", broker=broker.address, live=LiveOptions(agents.data_path("a"), follow=False))
        await agents.wait_for_model()
        agents.data_path("a").write_text("")
        agents.model["features"] = ["x1", "x2"]
        agents.write_config()
        assert "the file is empty" in (await hear(type="failed", active=True))["reason"]
        await broker.publish(*({"x1": 0, "x2": 0, "x3": 0, "y": y} for y in range(50)))
        assert "Sending PUBLISH to dsad" in broker.log()
        assert "Received PUBACK from dsad" not in broker.log()
        assert (await retained(broker))["type"] == "failed"
        agents.write_rows("a", draw_rows("a"))
        await hear(type="failed", active=False)
        await hear(**ONLINE)
        assert await retained(broker) == ONLINE
    assert await stored_up_to(agents, 49) == list(range(50))
    assert broker.log().count(" as dsad") == 1


async def test_a_failure_is_retained_again_by_a_broker_that_has_forgotten_it(agents, tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "OUT_OF_REACH", 0.0)

    async def is_failed():
        return (await retained(broker) or {}).get("type") == "failed"

    with Mosquitto(tmp_path, "allow_anonymous true\npersistence false") as broker:
        agents.start("a", broker=broker.address, network=agents.spare_url(), listen=None)
        await eventually(is_failed)
        broker.stop()
        broker.start()
        await eventually(is_failed)


async def test_an_error_just_after_storing_is_a_crash_that_doubles_no_reading(agents, broker, monkeypatch):
    sound, failures = Ledger.add_sent, [ZeroDivisionError]

    def broken(*arguments):
        outcomes = sound(*arguments)
        if failures:
            raise failures.pop()
        return outcomes

    monkeypatch.setattr(Ledger, "add_sent", broken)
    async with listening(broker) as hear:
        agents.start("a", broker=broker.address)
        await hear(**ONLINE)
    await broker.publish(*({"x1": 0, "x2": 0, "x3": 0, "y": y} for y in range(5)))
    await eventually(lambda: broker.log().count("Received PUBACK from dsad") == 5)
    assert await stored_up_to(agents, 4) == list(range(5))
    assert await agents.metric("a", "dsad_internal_errors_total") == 1


@pytest.mark.parametrize("error", [InputError, RunError])
async def test_an_agent_that_exits_says_why(agents, broker, monkeypatch, error):
    if error is InputError:
        agents.data_path("a").write_text("x1,y\n1,2\n")
    else:
        monkeypatch.setattr(AutoAgent, "absorb", None)
    async with listening(broker) as hear:
        agents.start("a", broker=broker.address)
        with pytest.raises(error) as raised:
            await agents.tasks.pop("a")
        await hear(type="failed", about="a", active=True, reason=str(raised.value))
        await hear(**OFFLINE)
    assert await retained(broker) == OFFLINE


async def test_an_agent_without_its_coordinator_says_so(agents, broker, monkeypatch):
    monkeypatch.setattr(watch, "OUT_OF_REACH", 0.0)
    async with listening(broker) as hear:
        agents.start("a", broker=broker.address, network=agents.spare_url(), listen=None)
        assert await hear() == ONLINE
        assert "waiting for the coordinator" in (await hear(type="failed", active=True))["reason"]


@pytest.mark.parametrize("is_retaining", [True, False])
async def test_online_and_offline_follow_a_kill_a_return_and_a_stop(tmp_path, is_retaining):
    settings = f"allow_anonymous true\nretain_available {str(is_retaining).lower()}"
    with Mosquitto(tmp_path, settings) as broker, Cluster(tmp_path, "a") as cluster:
        for ending in ("kill", "terminate"):
            async with listening(broker, f"{ALERTS}/#") as hear:
                agent = cluster.start("a", "--mqtt", broker.url)
                await hear(**ONLINE)
                await hear(checked=0)  # the coverage, on which a broker may have hung up first
                assert await retained(broker) == (ONLINE if is_retaining else None)
                getattr(agent.process, ending)()
                assert await hear(type="offline") == OFFLINE
            assert await asyncio.to_thread(agent.process.wait, PATIENCE) == (-9 if ending == "kill" else 0)
            assert await retained(broker) == (OFFLINE if is_retaining else None)


async def test_a_proxy_that_hangs_up_while_the_broker_is_away_does_not_end_retaining(agents, broker):
    async def pipe(reader, writer):
        while data := await reader.read(4096):
            writer.write(data)
        writer.close()

    async def relay(reader, writer):
        calls.append(writer)
        if len(calls) <= 5:  # it returns between a call with a will and one without
            writer.close()
        else:
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", broker.port)
            await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer))

    calls = []
    async with await asyncio.start_server(relay, "127.0.0.1") as proxy, listening(broker) as hear:
        agents.start("a", broker=Broker(*proxy.sockets[0].getsockname()))
        await hear(**ONLINE)
        assert await retained(broker) == ONLINE
        await agents.stop("a")


async def has_readings(agents):
    return (await agents.get("a", "/v1/readings"))["readings"]


async def test_the_latest_states_are_retained_and_restored_to_a_broker_that_lost_them(tmp_path, broker):
    async with Agents(tmp_path, "a", model={"horizon": "1"}) as agents:
        agents.start("a", broker=broker.address)
        await agents.wait_for_model()
        async with listening(broker, f"{ALERTS}/forecast") as hear:
            await broker.publish({"x1": 0, "x2": 0, "x3": 0, "y": 1})
            await eventually(lambda: has_readings(agents))
            served = (await agents.get("a", "/v1/readings"))["forecast"]
            while (forecast := await hear()).get("quantiles") != served["quantiles"]:
                pass  # those of before the model, and of before the reading
        whole = await agents.get("a", "/v1/forecast")
        further = {name: whole[name] for name in ("horizons", "warnings")}
        assert forecast == {"type": "forecast", "device": "a", **served, **further}
        assert await retained(broker, f"{ALERTS}/forecast") == forecast
        broker.stop()
        (tmp_path / "mosquitto.db").unlink()
        broker.start()
        assert await eventually(lambda: retained(broker, f"{ALERTS}/forecast")) == forecast
        coverage = await eventually(lambda: retained(broker, f"{ALERTS}/coverage"))
        assert coverage | {"outliers": []} == await agents.get("a", "/v1/alerts")
        assert await retained(broker) == ONLINE
