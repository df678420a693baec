"""The ways into a real Mosquitto, and what the agent says when it is kept out."""

import asyncio
import ssl
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives import serialization

from dsad_agent.mqtt.bridge import MqttBridge
from dsad_agent.mqtt.broker import Broker
from dsad_agent.tasks import stop
from dsad_errors import InputError
from support.broker import Mosquitto
from support.cluster import Cluster
from support.credentials import Authority
from support.site import reserve_port
from support.waiting import eventually


@pytest.fixture
def keys(tmp_path):
    return Authority(tmp_path).folder("both")


def demanding(keys):
    return f"certfile {keys}/tls.crt\nkeyfile {keys}/tls.key\ncafile {keys}/ca.crt\nrequire_certificate true"


def certified(keys, port):
    files = {"ca_file": keys / "ca.crt", "cert_file": keys / "tls.crt", "key_file": keys / "tls.key"}
    return Broker("127.0.0.1", port, tls=True, **files)


async def first_report(address):
    running = asyncio.create_task(MqttBridge(address, "a", None, (reports := []).append).run())
    await eventually(lambda: reports)
    await stop(running)
    return reports[0]


@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
async def test_readings_arrive_with_a_certificate_or_through_a_websocket(tmp_path, keys, scheme):
    def values():
        return [check["value"] for check in cluster["a"].get("/v1/readings").json().get("readings", [])]

    with reserve_port() as holder:
        port = holder.getsockname()[1]
    settings = f"allow_anonymous true\nlistener {port} 127.0.0.1\nsocket_domain ipv4\n"
    settings += "protocol websockets\n" * ("ws" in scheme) + demanding(keys) * (scheme != "ws")
    flags = ["--mqtt", f"{scheme}://127.0.0.1:{port}", "--mqtt-client-id", "roof-1"]
    if scheme != "ws":
        flags += [f"--mqtt-ca={keys}/ca.crt", f"--mqtt-cert={keys}/tls.crt", f"--mqtt-key={keys}/tls.key"]
    with Mosquitto(tmp_path, settings) as broker, Cluster(tmp_path, "a") as cluster:
        cluster.start("a", *flags, data=False).wait_until(lambda: "SUBACK to roof-1" in broker.log())
        await broker.publish(*({"x1": 0, "x2": 0, "x3": 0, "y": y} for y in range(30)))
        cluster["a"].wait_until(lambda: 29 in values())
        assert values() == list(range(30))


@pytest.mark.parametrize("version", ["tlsv1.2", "tlsv1.3"])
async def test_a_refused_handshake_names_its_cause(tmp_path, keys, version):
    stranger = certified(Authority(tmp_path / "other").folder("stranger"), 0)
    with Mosquitto(tmp_path, f"allow_anonymous true\ntls_version {version}\n{demanding(keys)}") as broker:
        address = certified(keys, broker.port)
        assert await first_report(address) is None
        for changes, cause in [
            ({"cert_file": None, "key_file": None}, "--mqtt-cert"),
            ({"cert_file": stranger.cert_file, "key_file": stranger.key_file}, "--mqtt-cert"),
            ({"ca_file": stranger.ca_file}, "TLS handshake failed (certificate verify failed"),
            ({"host": "localhost"}, "not for the host in --mqtt"),
            ({"tls": False}, "whether this port wants TLS"),
        ]:
            assert cause in await first_report(replace(address, **changes))


async def test_a_port_of_another_kind_is_named(broker, keys):
    assert "this port has TLS" in await first_report(certified(keys, broker.port))
    assert "WebSocket" in await first_report(replace(broker.address, websocket_path="/mqtt"))


async def test_the_protocol_is_offered_in_the_handshake(broker, keys):
    """Mosquitto does not look at ALPN, so a proxy ends the TLS, as a cloud's gateway does."""

    async def pipe(reader, writer):
        while data := await reader.read(4096):
            writer.write(data)
        writer.close()

    async def relay(reader, writer):
        if writer.get_extra_info("ssl_object").selected_alpn_protocol() is None:
            return writer.close()
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", broker.port)
        await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer))

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(keys / "tls.crt", keys / "tls.key")
    context.set_alpn_protocols(["x-amzn-mqtt-ca"])
    async with await asyncio.start_server(relay, "127.0.0.1", ssl=context) as proxy:
        address = certified(keys, proxy.sockets[0].getsockname()[1])
        assert "--mqtt-alpn" in await first_report(address)
        assert await first_report(replace(address, alpn="x-amzn-mqtt-ca")) is None


def test_unusable_key_files_are_refused_at_the_start(tmp_path, keys):
    key = serialization.load_pem_private_key((keys / "tls.key").read_bytes(), None)
    locked = serialization.BestAvailableEncryption(b"words")
    (keys / "locked.key").write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, locked)
    )
    for key_file, cause in [
        (keys / "absent.key", "No such file"),
        (keys / "locked.key", "has a passphrase"),
        (Authority(tmp_path).folder("other") / "tls.key", "its own private key"),
        (None, "its own private key"),
    ]:
        with pytest.raises(InputError, match=f"--mqtt-cert .*{cause}"):
            MqttBridge(replace(certified(keys, 1), key_file=key_file), "a", None, None)


@pytest.mark.parametrize(
    ("url", "port", "path"),
    [("ws://127.0.0.1", 80, "/mqtt"), ("wss://127.0.0.1/", 443, "/"), ("wss://[::1]:8/a/b", 8, "/a/b")],
)
def test_websocket_addresses(url, port, path):
    broker = Broker.from_flags(url, None, None, None)
    assert (broker.port, broker.websocket_path, broker.tls) == (port, path, url.startswith("wss"))


@pytest.mark.parametrize(
    ("url", "flags", "complaint"),
    [
        (None, {"client_id": "a"}, "--mqtt-client-id needs a broker"),
        ("ws://127.0.0.1", {"cert_file": "a"}, "--mqtt-cert needs an mqtts"),
        ("mqtts://127.0.0.1", {"key_file": "a"}, "give --mqtt-cert"),
        ("mqtts://127.0.0.1", {"alpn": "é"}, "--mqtt-alpn must"),
        ("127.0.0.1", {"client_id": "a\udcff"}, "--mqtt-client-id must"),
        ("ws://127.0.0.1/a b", {}, "must look like"),
    ],
)
def test_flags_that_cannot_work_are_refused(url, flags, complaint):
    with pytest.raises(InputError, match=complaint):
        Broker.from_flags(url, None, None, None, **flags)
