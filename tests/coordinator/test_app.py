import pytest

from dsad_coordinator.app import build_app, reachable_url
from dsad_service.assignment import Assignment
from dsad_service.listen import Listen
from dsad_service.network_config import NetworkConfig
from dsad_service.security import Security
from dsad_service.server import serve
from dsad_service.tls import COORDINATOR_NAME, Tls
from support.credentials import Authority
from support.echo_service import ask

CONFIG = NetworkConfig.parse({"model": {"target": "y", "lambda": 0.5}})


async def register(url, body, **options):
    return await ask(f"{url}/v1/register", "POST", json=body, **options)


async def test_agents_register_and_the_topology_shows_them():
    async with serve(build_app(CONFIG, Security()), Listen()) as url:
        await register(url, {"id": "a", "url": "http://0.0.0.0:7"})
        status, reply = await register(url, {"id": "b"})
        _, topology = await ask(f"{url}/v1/topology")
    assert status == 200
    assert Assignment.model_validate(reply) == CONFIG.assign("b", ["a", "b"], {"a": "http://127.0.0.1:7"})
    assert [device["url"] for device in topology["devices"]] == ["http://127.0.0.1:7", None]
    assert topology["edges"] == [["a", "b"]]


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ({}, "id is required"),
        ([], "input should be"),
        ({"id": "a", "format": 2}, "format"),
        ({"id": ""}, "id: "),
    ],
)
async def test_a_bad_registration_is_refused_and_leaves_no_trace(body, reason):
    async with serve(build_app(CONFIG, Security()), Listen()) as url:
        status, reply = await register(url, body)
        assert await ask(f"{url}/v1/topology") == (200, {"devices": [], "edges": []})
    assert status == 400
    assert reason in reply["error"]


async def test_it_is_guarded_like_an_agent(tmp_path):
    authority = Authority(tmp_path)
    security = Security("t", Tls.load(authority.folder(COORDINATOR_NAME)))
    async with serve(build_app(CONFIG, security), Listen()) as url:
        agent = Security("t", Tls.load(authority.agent("a"))).dial_coordinator(url)
        tokenless = agent | {"headers": {}}
        assert (await ask(f"{url}/healthz", **tokenless))[0] == 200
        assert (await ask(f"{url}/v1/topology", **tokenless))[0] == 401
        assert (await register(url, {"id": "a"}, **tokenless))[0] == 401
        assert (await register(url, {"id": "b"}, **agent))[0] == 403
        assert (await register(url, {"id": "a"}, **agent))[1]["roster"] == ["a"]


@pytest.mark.parametrize(
    ("advertised", "caller", "expected"),
    [
        ("https://0.0.0.0:7", "192.0.2.1", "https://192.0.2.1:7"),
        ("https://[::]:7", "::ffff:192.0.2.1", "https://192.0.2.1:7"),
        ("https://[::]:7", "2001:db8::1", "https://[2001:db8::1]:7"),
        ("http://sensor:7", "192.0.2.1", "http://sensor:7"),
        ("http://127.0.0.1:7", "127.0.0.1", "http://127.0.0.1:7"),
        ("http://localhost:7", "192.0.2.1", None),
    ],
)
def test_an_advertised_address_is_made_one_that_others_can_dial(advertised, caller, expected):
    assert reachable_url(advertised, caller) == expected
