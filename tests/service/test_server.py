import asyncio
import logging
import socket
from contextlib import AsyncExitStack

import aiohttp
import pytest

from dsad_errors import InputError
from dsad_service import connections
from dsad_service.listen import Listen
from dsad_service.security import Security
from dsad_service.server import serve
from dsad_service.tls import Tls, operator_context
from support.credentials import Authority
from support.echo_service import ask, echo_app


@pytest.mark.parametrize(
    ("text", "host", "port"),
    [
        ("0.0.0.0:80", "0.0.0.0", 80),
        ("[::1]:8101", "::1", 8101),
        ("81", "127.0.0.1", 81),
        (":0", "127.0.0.1", 0),
    ],
)
def test_listen_addresses(text, host, port):
    assert Listen.parse(text) == Listen(host, port) == Listen.parse(str(Listen(host, port)))


@pytest.mark.parametrize("text", ["", "localhost", "a:65536", "a:-1", "::1:80", "http://a:80", "a:８０"])
def test_bad_listen_addresses(text):
    with pytest.raises(InputError, match="give HOST:PORT"):
        Listen.parse(text)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "0", "192.0.2.1"])
def test_listening_beyond_loopback_needs_a_token_or_tls_or_insecure(host):
    with pytest.raises(InputError, match="--insecure"):
        Security().check_listen(Listen(host))
    Security("token").check_listen(Listen(host))
    Security(insecure=True).check_listen(Listen(host))


async def test_serve_refuses_before_it_binds():
    async with AsyncExitStack() as stack:
        with pytest.raises(InputError, match="beyond loopback"):
            await stack.enter_async_context(serve(echo_app(Security()), Listen("0.0.0.0")))
        with pytest.raises(InputError, match="--status-listen needs a token"):
            await stack.enter_async_context(serve(echo_app(Security()), Listen(), Listen()))


async def test_a_port_in_use_is_named_and_free_again_afterwards():
    async with serve(echo_app(Security()), Listen("localhost")) as url, AsyncExitStack() as stack:
        taken = Listen.from_url(url)
        await ask(f"{url}/healthz")
        with pytest.raises(InputError, match=f"port {taken.port} is already in use"):
            await stack.enter_async_context(serve(echo_app(Security()), taken))
    async with serve(echo_app(Security()), taken):
        assert (await ask(f"{url}/healthz"))[0] == 200


async def connect(url):
    address = Listen.from_url(url)
    return await asyncio.open_connection(address.host, address.port)


async def test_connections_are_limited_but_links_are_not_counted(monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 2)
    async with serve(echo_app(Security()), Listen()) as url, aiohttp.ClientSession() as session:
        links = [await session.ws_connect(f"{url}/v1/link?id=b") for _ in range(3)]
        idle = [await connect(url) for _ in range(2)]
        assert await ask(f"{url}/healthz") == (
            503,
            {"error": "the limit of 2 connections is reached; try again"},
        )
        for reader, writer in idle:
            writer.write_eof()
            await reader.read()
            writer.close()
        assert (await ask(f"{url}/healthz"))[0] == 200
        for link in links:
            await link.close()


async def test_a_connection_that_never_asks_is_closed_but_a_quiet_link_is_not(monkeypatch):
    monkeypatch.setattr(connections, "IDLE_TIMEOUT", 0.5)
    async with (
        serve(echo_app(Security()), Listen()) as url,
        aiohttp.ClientSession() as session,
        session.ws_connect(f"{url}/v1/link?id=b") as link,
    ):
        reader, writer = await connect(url)
        writer.write(b"GET /healthz HT")
        assert await reader.read() == b""
        writer.close()
        await link.send_bytes(b"still here")
        assert await link.receive_bytes() == b"still here"


async def test_a_malformed_request_does_not_put_its_token_in_the_log(caplog):
    caplog.set_level(logging.DEBUG)
    async with serve(echo_app(Security("secret")), Listen()) as url:
        reader, writer = await connect(url)
        writer.write(b"GET /v1/status HTTP/1.1\r\nHost: localhost\r\nAuthorization : Bearer secret\r\n\r\n")
        assert b" 400 " in await reader.readline()
        writer.close()
    assert "secret" not in caplog.text


async def test_the_limits_count_a_connection_before_its_tls_handshake(tmp_path, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 3)
    authority = Authority(tmp_path)
    trust = operator_context(authority.trust_only())
    async with serve(echo_app(Security(tls=Tls.load(authority.agent("a")))), Listen()) as url:
        silent = [await connect(url) for _ in range(8)]
        silent[5][1].write(b"\x16\x03")  # half a handshake is no better
        async with asyncio.timeout(20):  # well short of the idle timeout
            assert [await reader.read() for reader, _ in silent[:5]] == [b""] * 5
        assert (await ask(f"{url}/healthz", ssl=trust))[0] == 200

        monkeypatch.setattr(connections, "IDLE_TIMEOUT", 0.2)
        silent.append(await connect(url))
        async with asyncio.timeout(20):
            assert await silent[-1][0].read() == b""
        for _, writer in silent:
            writer.close()


@pytest.mark.parametrize("has_ipv6", [True, False])
async def test_every_address_includes_ipv4(monkeypatch, has_ipv6):
    if not has_ipv6:
        monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: False)
    async with serve(echo_app(Security("secret")), Listen("::")) as url:
        assert (await ask(f"http://127.0.0.1:{Listen.from_url(url).port}/healthz"))[0] == 200
