"""Readings and alerts through a real Mosquitto."""

import asyncio
import contextlib
import json
import re
import sqlite3
import subprocess
from dataclasses import replace

import aiomqtt
import pytest

from dsad_agent.mqtt.bridge import MqttBridge
from dsad_agent.mqtt.broker import Broker
from dsad_agent.readings.store import StoreError
from dsad_agent.tasks import stop
from support.agents import Agents
from support.broker import Mosquitto
from support.cluster import Cluster
from support.credentials import Authority
from support.outside import program
from support.waiting import PATIENCE, eventually

TOPIC = "dsad/a/readings"


def reading(y):
    return {"x1": 0, "x2": 0, "x3": 0, "y": y}


@pytest.fixture
async def agents(tmp_path, broker):
    async with Agents(tmp_path, ["a"], model={"tau": [0.1, 0.9]}, rows=200) as agents:
        agents.start("a", broker=broker.address)
        await connected(agents)
        yield agents


async def connected(agents, state=1):
    async def reached():
        return await agents.metric("a", "dsad_mqtt_connected") == state

    await eventually(reached, "the broker's connection")


async def values_up_to(agents, last):
    async def values():
        found = [check["value"] for check in (await agents.get("a", "/v1/readings"))["readings"]]
        return last in found and found

    return await eventually(values, f"reading {last}")


async def test_every_form_of_message_is_stored_and_a_bad_one_holds_up_none(agents, broker):
    keyed = {"rows": [reading(4)], "idempotency_key": "k"}
    bad = [b"\xff{", b'{"y": 1,}', b"7", [reading(90), reading("2 or 3")]]
    await broker.publish(reading(1), [reading(2), reading(3)], keyed, keyed, *bad, reading(5))
    assert await values_up_to(agents, 5) == [1, 2, 3, 4, 5]
    assert await agents.metric("a", 'dsad_refused_batches_total{source="mqtt"}') == 4
    await agents.wait_for_model(where=lambda model: model["rows"] == 205)


async def test_a_broker_restart_is_reported_and_doubles_no_retained_reading(agents, broker):
    await broker.publish(reading(1), retain=True)
    await values_up_to(agents, 1)
    broker.stop()
    status = await agents.wait_for_status("a", lambda status: status["problems"])
    assert "MQTT broker" in status["problems"][0]
    broker.start()
    await broker.publish(reading(2))
    await connected(agents)
    await broker.publish(reading(3))
    assert await values_up_to(agents, 3) == [1, 2, 3]
    assert (await agents.get("a", "/v1/status"))["problems"] == []


async def test_episodes_drift_refusals_and_coverage_are_published(agents, broker):
    await agents.wait_for_model()
    alerts, coverage = {}, {}
    async with aiomqtt.Client("127.0.0.1", broker.port) as client, asyncio.timeout(PATIENCE):
        await client.subscribe("dsad/a/alerts/#", qos=1)
        await broker.publish([reading(50 + i) for i in range(30)], {"z": 1})
        while not (
            alerts.keys() >= {"episode", "drift", "refused"}
            and len(alerts.get("band", ())) == 30
            and coverage.get("drift")
        ):
            message = await anext(client.messages)
            document = json.loads(message.payload)
            if message.topic.matches("dsad/a/alerts/coverage"):
                coverage = document
            elif "type" in document:
                alerts.setdefault(document["type"], []).append(document)
    assert [each["value"] for each in alerts["band"] if each["outlier"]] == list(range(50, 80))
    assert [(each["active"], each["direction"]) for each in alerts["episode"]] == [(True, "high")]
    assert "outlier" not in alerts
    assert [(alert["device"], alert["drift_kind"]) for alert in alerts["drift"]] == [("a", "high")]
    assert "row 1: no column 'y'" in alerts["refused"][0]["error"]
    assert (coverage["coverage"], coverage["nominal"], coverage["checked"]) == (0, 0.8, 30)


@contextlib.asynccontextmanager
async def storing(bridge):
    async with bridge.running():
        task = asyncio.create_task(bridge.inbox.keep_storing())
        await eventually(lambda: bridge.connected)
        yield
        await stop(task)


async def test_a_message_is_acknowledged_only_once_it_is_stored(broker):
    attempts = []

    async def accept(deliveries):
        attempts.extend(deliveries)
        if not deliveries[0].repeated:
            raise StoreError("the disk is full")
        return []

    async def run_until(condition, *messages):
        bridge = MqttBridge(broker.address, "a", accept, lambda problem: None)
        async with storing(bridge):
            await broker.publish(*messages)
            await eventually(condition)

    await run_until(lambda: len(attempts) >= 2, reading(1))
    assert "Received PUBACK from dsad" not in broker.log()
    await run_until(lambda: "Received PUBACK from dsad" in broker.log())
    assert (attempts[-1].packet_id, attempts[-1].repeated) == (attempts[0].packet_id, True)


async def test_no_message_is_lost_or_doubled_by_kill_9(tmp_path, broker):
    def values():
        return [check["value"] for check in cluster["a"].get("/v1/readings").json().get("readings", [])]

    with Cluster(tmp_path, ["a"]) as cluster:
        cluster.start("a", "--mqtt", broker.url, data=False).wait_until(lambda: "SUBACK" in broker.log())
        await broker.publish(*map(reading, range(60)))
        cluster["a"].wait_until(values)
        cluster["a"].kill()
        await broker.publish(*map(reading, range(60, 70)))
        cluster.start("a", "--mqtt", broker.url, data=False).wait_until(lambda: 69 in values())
        assert values() == list(range(70))


async def test_tls_and_a_password(tmp_path):
    keys = Authority(tmp_path).folder("broker")
    command = [program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "a", "right"]
    await asyncio.to_thread(subprocess.run, command, check=True)
    settings = f"password_file {tmp_path}/users\ncertfile {keys}/tls.crt\nkeyfile {keys}/tls.key"
    with Mosquitto(tmp_path, settings) as broker:
        for password, ca_file, outcome in [
            ("right", keys / "ca.crt", "None"),
            ("wrong", keys / "ca.crt", "Not authorized"),
            ("right", None, "certificate verify failed"),
        ]:
            reports = asyncio.Queue()
            address = Broker("127.0.0.1", broker.port, True, "a", password, ca_file)
            task = asyncio.create_task(MqttBridge(address, "a", None, reports.put_nowait).run())
            assert outcome in str(await reports.get())
            task.cancel()
            await asyncio.wait([task])


def bridge_to(broker, stored, **options):
    async def accept(deliveries):
        stored.extend(row["y"] for delivery in deliveries for row in delivery.batch.rows)
        return []

    return MqttBridge(Broker("127.0.0.1", broker.port, **options), "a", accept, lambda problem: None)


async def test_a_cancellation_that_meets_an_acknowledgement_is_not_lost(broker, monkeypatch):
    """`asyncio.wait_for` of Python 3.11 returns the result, as this stand-in does on any version."""
    publish = aiomqtt.Client.publish

    async def swallowing(*arguments, **options):
        monkeypatch.undo()
        await publish(*arguments, **options)
        running.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.sleep(PATIENCE)

    monkeypatch.setattr(aiomqtt.Client, "publish", swallowing)
    bridge = bridge_to(broker, [])
    bridge.outbox.alert("drift", {})
    running = asyncio.create_task(bridge.run())
    await asyncio.wait([running], timeout=PATIENCE / 3)
    assert running.cancelled()


@pytest.mark.parametrize("setting", ["retain_available false", "max_qos 0", "max_packet_size 120"])
async def test_a_broker_that_hangs_up_on_our_messages_still_delivers_readings(tmp_path, setting):
    stored = []
    with Mosquitto(tmp_path, f"allow_anonymous true\n{setting}") as broker:
        bridge = bridge_to(broker, stored)
        bridge.outbox.show_state("coverage", {"x": "x" * 142})
        async with storing(bridge), aiomqtt.Client("127.0.0.1", broker.port) as client:
            for y in range(20):
                await client.publish(TOPIC, json.dumps(reading(y)), qos=int("qos" not in setting))
                await asyncio.sleep(0.02)
            await eventually(lambda: 19 in stored)
            if "size" not in setting:
                await eventually(lambda: "coverage', ... (150 bytes)" in broker.log())
        assert set(stored) == set(range(20))
        assert broker.log().count("New client connected") < 12


async def test_only_the_newest_value_of_a_state_waits(broker):
    bridge = bridge_to(broker, [])
    for value in (1, 22, 333):
        bridge.outbox.show_state("forecast", {"x": value})
    async with bridge.running():
        await bridge.outbox.emptied()
        bridge.outbox.show_state("forecast", {"x": 333})
    assert re.findall(r"r1, m\d+, 'dsad/a/alerts/forecast', ... \((\d+) bytes", broker.log()) == ["9"]


async def test_readings_that_wait_through_a_broker_restart_are_stored_once(broker):
    bridge = bridge_to(broker, stored := [])
    async with bridge.running():
        await bridge.outbox.emptied()
        await broker.publish(*map(reading, range(30)))
        broker.stop()
        await eventually(lambda: not bridge.connected)
        broker.start()
        await broker.publish(reading(30))
        task = asyncio.create_task(bridge.inbox.keep_storing())
        await eventually(lambda: 30 in stored)
        await stop(task)
    assert stored == list(range(31))


async def test_an_authority_made_as_the_manual_of_mosquitto_says_is_trusted(tmp_path):
    def openssl(command):
        subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)

    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    openssl(f"req -new -x509 -extensions v3_ca {key} -keyout ca.key -out ca.crt -subj /CN=authority")
    openssl(f"req -new {key} -keyout server.key -out server.csr -subj /CN=localhost")
    openssl("x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt")
    settings = f"allow_anonymous true\ncertfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    with Mosquitto(tmp_path, settings) as broker:
        address = Broker("localhost", broker.port, tls=True, ca_file=tmp_path / "ca.crt")
        bridge = MqttBridge(address, "a", None, (problems := []).append)
        running = asyncio.create_task(bridge.run())
        await eventually(lambda: problems)
        await stop(running)
    assert problems[0] is None


async def test_bands_silence_a_missing_device_and_a_last_will_are_published(tmp_path, broker):
    with Cluster(tmp_path, "ab", model={"tau": [0.1, 0.9]}, network={"peer_timeout": 2}) as cluster:
        async with aiomqtt.Client("127.0.0.1", broker.port) as listener, asyncio.timeout(PATIENCE):
            await listener.subscribe("dsad/+/alerts/#")
            seen = []

            async def hear(**wanted):
                while not any(wanted.items() <= each.items() for each in seen):
                    seen.append(json.loads((await anext(listener.messages)).payload))

            cluster.start_all("--mqtt", f"127.0.0.1:{broker.port}")
            await asyncio.to_thread(cluster.wait_for_model)
            cluster["a"].post("/v1/readings", [reading(1), *[reading(None)] * 30])
            await hear(type="band", device="a", value=1)
            await hear(type="silent", about="a", active=True)
            cluster["b"].kill()
            await hear(type="offline", device="b")
            await hear(type="missing", device="a", about="b", active=True)
            cluster.model["features"] = ["nothing"]
            cluster.write_config()
            await hear(type="failed", device="a", active=True)


async def test_a_number_on_each_quantitys_topic_makes_a_reading_with_a_band(tmp_path, broker):
    async with Agents(tmp_path, ["a"], model={"tau": [0.1, 0.9]}, rows=200) as agents:
        agents.start("a", broker=replace(broker.address, topic="shed/#"))
        await connected(agents)
        await agents.wait_for_model()
        async with aiomqtt.Client("127.0.0.1", broker.port) as client:
            for name, value in {"battery": "nan", **reading(5)}.items():
                await client.publish(f"shed/sensor/{name}/state", str(value), qos=1)
        await values_up_to(agents, 5)
        assert (await agents.get("a", "/v1/readings"))["readings"][-1]["lower"] is not None
        await agents.wait_for_model(where=lambda model: model["rows"] == 201)


async def test_a_retained_weather_forecast_is_taken_from_the_ahead_topic(tmp_path, broker):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        rows = [{"time": f"2030-01-01T0{hour}:00:00Z", "x1": hour} for hour in range(3)]
        await client.publish("dsad/a/ahead", json.dumps(rows), qos=1, retain=True)
    async with Agents(tmp_path, ["a"], model={"horizon": "1", "ahead": "x1"}, rows=200) as agents:
        agents.start("a", broker=broker.address)

        async def stored():
            database = sqlite3.connect(next(tmp_path.rglob("readings.sqlite"), ":memory:"))
            with contextlib.closing(database), contextlib.suppress(sqlite3.OperationalError):
                return database.execute("SELECT count(*) FROM announcements").fetchall() == [(3,)]

        await eventually(stored, "the announced rows")
