"""The token and mutual TLS, on an agent's routes and links."""

import shutil

import aiohttp
import pytest

from dsad_agent.links.handshake import LINK_PATH
from dsad_service.security import Security
from dsad_service.tls import CA_FILE, Tls, operator_context
from support.agents import Agents
from support.cluster import Cluster
from support.credentials import Authority
from support.waiting import eventually

TOKEN = "open-sesame"


@pytest.fixture
def tls_dirs(tmp_path):
    """Certificates of one authority for a, b and c, and of another for a second b."""
    ours = Authority(tmp_path / "ours")
    foreign = Authority(tmp_path / "theirs").agent("b")
    shutil.copy(ours.trust_only() / CA_FILE, foreign)
    return {device: ours.agent(device) for device in "abc"} | {"foreign": foreign}


async def test_every_data_route_needs_the_token(tmp_path):
    async with Agents(tmp_path, "ab", call={"headers": {"Authorization": f"Bearer {TOKEN}"}}) as agents:
        agents.start_all(security=Security(TOKEN))
        await agents.wait_for_model()
        paths = (await agents.get("a", "/openapi.json"))["paths"]
        guarded = [
            (method, path) for path in paths for method in paths[path] if "security" in paths[path][method]
        ]
        public = set(paths) - {path for _, path in guarded}
        assert {path for path in public if not path.startswith("/static/")} == {"/healthz", "/"}
        for method, path in [*guarded, ("get", f"{LINK_PATH}?from=b&to=a")]:
            for headers in ({}, {"Authorization": "Bearer guess"}):
                assert (await agents.request("a", method, path, headers=headers)).status == 401, path
        assert (await agents.request("a", "GET", "/healthz", headers={})).status == 200


async def test_a_page_of_another_origin_can_neither_write_nor_link(tmp_path):
    async with Agents(tmp_path, "ab") as agents:
        agents.start("a")
        await agents.wait_for_status("a")
        for method, path in [
            ("POST", "/v1/refit"),
            ("POST", "/v1/readings"),
            ("GET", f"{LINK_PATH}?from=b&to=a"),
        ]:
            response = await agents.request(
                "a", method, path, headers={"Origin": "https://elsewhere.example"}
            )
            assert response.status == 403


async def test_a_network_fits_over_mutual_tls(tmp_path, tls_dirs):
    async with Agents(
        tmp_path, "abc", scheme="https", call={"ssl": operator_context(tls_dirs["a"])}
    ) as agents:
        for device in "abc":
            agents.start(device, security=Security(tls=Tls.load(tls_dirs[device])))
        assert await agents.wait_for_model() == agents.simulate().to_dict()


@pytest.mark.parametrize(
    ("certificate", "as_callee", "as_caller"),
    [
        ("c", "Hostname mismatch", "not issued to agent 'b'"),
        ("foreign", "its certificate is refused", "cannot link"),
    ],
)
async def test_a_device_cannot_pass_for_another_in_either_direction(
    tmp_path, tls_dirs, certificate, as_callee, as_caller
):
    def refused(why):
        return lambda status: any(why in (each["reason"] or "") for each in status["neighbours"])

    headers = {"Authorization": f"Bearer {TOKEN}"}
    async with Agents(tmp_path, "ab", scheme="https", call={"ssl": False, "headers": headers}) as agents:
        agents.start("a", security=Security(TOKEN, Tls.load(tls_dirs["a"])))
        agents.start("b", security=Security(TOKEN, Tls.load(tls_dirs[certificate])))
        await agents.wait_for_status("a", refused(as_callee))
        await agents.wait_for_status("b", refused(as_caller))
        assert await agents.metric("a", 'dsad_link_connects_total{neighbour="b"}') == 0
        with pytest.raises(aiohttp.WSServerHandshakeError) as token_alone:
            await agents.http.ws_connect(f"{agents.urls['a']}{LINK_PATH}?from=b&to=a", **agents.call)
        assert token_alone.value.status == 401


async def test_without_a_tls_dir_an_https_neighbour_is_checked_against_the_systems_authorities(
    tmp_path, tls_dirs
):
    async with Agents(tmp_path, "ab", scheme="https") as agents:
        agents.start("a", security=Security(tls=Tls.load(tls_dirs["a"])), urls={"b": None})
        with Cluster(tmp_path, "b") as cluster:
            cluster.config_path.write_text(cluster.config(urls={"a": agents.urls["a"]}).to_toml())
            b = cluster.start("b", env={"SSL_CERT_FILE": str(tls_dirs["a"] / CA_FILE)})
            # Only a caller that trusts the certificate gets as far as being asked for its own.
            await eventually(lambda: "a client certificate of this network is required" in b.log())


async def test_tls_links_can_end_again_and_again(tmp_path, tls_dirs, caplog):
    async with Agents(
        tmp_path, "abc", scheme="https", call={"ssl": operator_context(tls_dirs["a"])}
    ) as agents:
        for _ in range(3):
            for device in "abc":
                agents.start(device, security=Security(tls=Tls.load(tls_dirs[device])))
            await agents.wait_for_model()
            await agents.stop("c")
            await agents.wait_for_status("a", lambda status: status["neighbours"][1]["state"] == "down")
            await agents.stop("b")
            await agents.stop("a")
    assert [record.getMessage() for record in caplog.records if record.exc_info] == []
