import shutil
import socket
from datetime import timedelta

import aiohttp
import pytest

from dsad_errors import InputError
from dsad_service.listen import Listen
from dsad_service.security import Security
from dsad_service.server import serve
from dsad_service.tls import OPERATOR_NAME, Tls, agent_name, operator_context
from support.credentials import Authority
from support.echo_service import ask, echo_app, link_status


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path / "ours")


def secured(authority, device, token=None):
    return Security(token, Tls.load(authority.agent(device)))


@pytest.fixture
async def url(authority):
    """Agent a, under TLS with no token."""
    async with serve(echo_app(secured(authority, "a")), Listen()) as url:
        yield url


@pytest.mark.parametrize("device", ["b", "Mätare 2/北", "x" * 128])
async def test_an_agent_links_under_its_own_id_only(authority, url, device):
    options = secured(authority, device).dial_agent(url, "a")
    assert await link_status(url, device, **options) == 101
    assert await link_status(url, "c", **options) == 403


async def test_a_dialler_refuses_another_agent_at_its_neighbours_address(authority, url):
    with pytest.raises(aiohttp.ClientConnectorCertificateError):
        await link_status(url, **secured(authority, "b").dial_agent(url, "c"))


async def test_a_certificate_of_another_network_is_refused(authority, url, tmp_path):
    foreign = Authority(tmp_path / "theirs").agent("b")
    shutil.copy(authority.trust_only() / "ca.crt", foreign)
    with pytest.raises(aiohttp.ClientConnectionError):
        await link_status(url, **Security(tls=Tls.load(foreign)).dial_agent(url, "a"))


async def test_without_a_token_people_need_the_operators_certificate(authority, url):
    browser = operator_context(authority.trust_only())
    operator = operator_context(authority.folder(OPERATOR_NAME, hosts=()))
    assert (await ask(f"{url}/healthz", ssl=browser))[0] == 200
    assert (await ask(f"{url}/v1/status", ssl=browser))[0] == 401
    assert (await ask(f"{url}/v1/status", ssl=operator))[0] == 200
    assert await link_status(url, ssl=operator) == 403


async def test_with_a_token_people_need_only_that_and_agents_need_both(authority):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        status_port = Listen(*probe.getsockname())
    browser = {"ssl": operator_context(authority.trust_only()), "headers": {"Authorization": "Bearer t"}}
    async with serve(echo_app(secured(authority, "a", "t")), Listen(), status_port) as url:
        for address in (url, f"http://{status_port}"):
            assert (await ask(f"{address}/v1/status", ssl=browser["ssl"]))[0] == 401
            assert (await ask(f"{address}/v1/status", **browser))[0] == 200
            assert await link_status(address, **browser) == 401
        assert await link_status(url, **secured(authority, "b").dial_agent(url, "a")) == 401
        assert await link_status(url, **secured(authority, "b", "t").dial_agent(url, "a")) == 101


def test_an_agent_under_tls_never_dials_in_the_clear(authority):
    with pytest.raises(InputError, match="must begin with https://"):
        secured(authority, "a", "t").dial_agent("http://127.0.0.1:1", "b")


def test_ids_that_differ_only_in_case_have_different_names():
    assert len({agent_name(device).lower() for device in ("a", "A", "a.b", "a-b", "a_b")}) == 5


def test_a_host_name_cannot_pass_for_another_agent(authority):
    with pytest.raises(InputError, match="not a valid certificate for agent 'b'"):
        Security.for_agent("b", authority.agent("a", hosts=("localhost", agent_name("b"))))


def test_unusable_credentials_stop_the_start(authority):
    with pytest.raises(InputError, match="expired"):
        Security.for_agent("a", authority.agent("a", lifetime=timedelta(hours=-1)))
    folder = authority.agent("a")
    with pytest.raises(InputError, match="not a valid certificate for the coordinator"):
        Security.for_coordinator(folder)
    shutil.copy(authority.agent("b") / "tls.key", folder)
    with pytest.raises(InputError, match="not a PEM certificate and its key"):
        Security.for_agent("a", folder)
    (folder / "tls.key").unlink()
    with pytest.raises(InputError, match=r"cannot read .*tls\.key"):
        Security.for_agent("a", folder)
