"""What a real Mosquitto drops is told, and a slow link blocks nothing."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import replace

import aiomqtt
import pytest
from paho.mqtt.client import MQTTMessage

from dsad_agent.mqtt import connection
from dsad_agent.mqtt.bridge import MqttBridge
from dsad_agent.mqtt.losses import Losses
from dsad_agent.tasks import stop
from support.agents import Agents
from support.broker import Mosquitto
from support.waiting import eventually
from support.wiretap import Wiretap


@asynccontextmanager
async def connected(bridge):
    async with bridge.running():
        storing = asyncio.create_task(bridge.inbox.keep_storing())
        try:
            await eventually(lambda: bridge.connected)
            yield
        finally:
            await stop(storing)


async def subscribed_and_away(address, reports=None):
    async def accept(deliveries):
        stored.extend(deliveries)
        return []

    stored = []
    bridge = MqttBridge(address, "a", accept, ([] if reports is None else reports).append)
    async with connected(bridge):
        await bridge.outbox.emptied()
    return bridge, stored


async def test_what_a_full_queue_dropped_is_counted(broker):
    bridge, stored = await subscribed_and_away(broker.address)
    await broker.publish(*({"y": y} for y in range(1_234)))
    async with connected(bridge):
        await eventually(lambda: len(stored) == 1_000)
        [suspicion] = bridge.losses.warnings
        assert "had queued 1,000 messages" in suspicion
        await broker.publish({"y": 0})
        await eventually(lambda: len(stored) == 1_001)
        [warning] = bridge.losses.warnings
    assert "dropped 234 messages" in warning
    assert "max_queued_messages" in warning


async def test_a_long_queue_that_dropped_nothing_is_no_loss(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_queued_messages 5000") as broker:
        bridge, stored = await subscribed_and_away(broker.address)
        await broker.publish(*({"y": y} for y in range(1_010)))
        async with connected(bridge):
            await eventually(lambda: len(stored) == 1_010)
        assert bridge.losses.warnings == []


@pytest.mark.parametrize(
    ("ids", "dropped"),
    [
        ([*range(65_520, 65_536), 1, 2], None),
        ([*range(65_520, 65_534), 3], "dropped 4 messages"),
        ([*range(1, 21), 40_021], "dropped 40,000 messages"),
        ([*range(1, 21), *range(3, 18), 21], None),  # this broker takes the lowest free id
        ([5, 900, 17, 4_000], None),
    ],
)
def test_only_a_skip_in_a_sequence_of_packet_ids_counts(ids, dropped):
    told = []
    losses = Losses("hub", lambda kind, reason: told.append(reason))
    losses.note_connection(was_subscribed=True, has_session=True)
    for packet_id in ids:
        message = MQTTMessage(packet_id)
        message.qos = 1
        losses.note_message(message, is_reading=True)
    assert [dropped in reason for reason in told] == ([True] if dropped else [])


async def test_readings_at_qos_0_are_named_in_the_status_and_after_a_restart_so_is_the_gap(tmp_path, broker):
    async def warning_after_a_start():
        subscriptions = broker.log().count("SUBACK to roof")
        agents.start("a", broker=replace(broker.address, client_id="roof"))
        await eventually(lambda: broker.log().count("SUBACK to roof") > subscriptions)
        async with aiomqtt.Client("127.0.0.1", broker.port) as sensor:
            await sensor.publish("dsad/a/readings", '{"x1": 0, "x2": 0, "x3": 0, "y": 1}', qos=0)
        status = await agents.wait_for_status("a", lambda status: "QoS 0" in str(status["warnings"]))
        await agents.stop("a")
        return str(status["warnings"])

    async with Agents(tmp_path, "a") as agents:
        assert "are lost" not in await warning_after_a_start()
        assert "are lost" in await warning_after_a_start()


async def test_a_queued_message_that_takes_longer_than_every_timeout_arrives(broker, monkeypatch):
    monkeypatch.setattr(connection, "ANSWER_TIMEOUT", 1.5)
    monkeypatch.setattr(connection, "KEEPALIVE", 2)
    async with Wiretap(broker.url, bytes_per_second=16_000) as slow:
        address = replace(broker.address, port=int(slow.url.rpartition(":")[2]))
        bridge, stored = await subscribed_and_away(address, reports := [])
        await broker.publish([{"y": 1000}] * 4_500, *[[{"y": 1000}] * 1_000] * 5)
        async with connected(bridge):
            await eventually(lambda: len(stored) == 6)
    assert not any(reports)
