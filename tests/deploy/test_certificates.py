"""Certificates suit Apple's devices, are renewed by `dsad init`, and do not end unannounced."""

from datetime import timedelta
from pathlib import Path

import aiohttp
import pytest
from cryptography import x509

from dsad.cli import main
from dsad.deployment import certificates
from dsad.deployment.certificates import Identity
from dsad_agent.mqtt.broker import Broker
from dsad_coordinator.app import build_app
from dsad_service.listen import Listen
from dsad_service.network_config import NetworkConfig
from dsad_service.security import Security, operator_options
from dsad_service.server import serve
from dsad_service.tls import COORDINATOR_NAME, OPERATOR_NAME, agent_name
from support.agents import Agents
from support.credentials import Authority
from support.site import reserve_port
from support.waiting import eventually

SECRETS = Path("dsad-network/secrets")
OWN = SECRETS / "agents/a"


def identity(certificate, key):
    return Identity.from_pem(certificate.read_bytes(), key.read_bytes())


def assert_apple_takes_it():
    """By its "Requirements for trusted certificates in iOS 13 and macOS 10.15"."""
    certificate = identity(OWN / "tls.crt", OWN / "tls.key").certificate
    validity = certificate.not_valid_after_utc - certificate.not_valid_before_utc
    assert timedelta(days=800) < validity < timedelta(days=825)
    uses = certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    assert (x509.OID_SERVER_AUTH in uses, certificate.signature_hash_algorithm.name) == (True, "sha256")


@pytest.mark.parametrize(("days", "why"), [(5 * 365, "Apple devices refuse"), (100, "last day is")])
def test_an_earlier_certificate_is_renewed_for_its_own_key(init, days, why):
    init("a.csv", "--target", "level")
    assert_apple_takes_it()
    authority = identity(SECRETS / "ca.crt", SECRETS / "ca.key")
    old = authority.issue(agent_name("a"), ("a", "localhost", "127.0.0.1", "::1"), timedelta(days=days))
    (OWN / "tls.crt").write_bytes(old.certificate_pem)
    (OWN / "tls.key").write_bytes(old.key_pem)

    (SECRETS / "ca.key").rename("safe")
    code, printed = init()
    assert (code, "put secrets/ca.key back" in printed, why in printed) == (0, True, True), printed
    assert (OWN / "tls.crt").read_bytes() == old.certificate_pem

    Path("safe").rename(SECRETS / "ca.key")
    assert f"renewed    {OWN}: " in init()[1]
    assert (OWN / "tls.key").read_bytes() == old.key_pem
    assert_apple_takes_it()
    assert "renewed" not in init()[1]


async def test_the_status_warns_and_at_last_tells_the_whole_network(tmp_path):
    authority = Authority(tmp_path / "keys")
    call = operator_options(authority.folder(OPERATOR_NAME, ()))
    async with Agents(tmp_path, "abc", call=call, scheme="https") as agents:
        for device, days in zip("abc", (800, 170, 30), strict=True):
            folder = authority.agent(device, lifetime=timedelta(days=days))
            agents.start(device, security=Security.for_agent(device, folder))

        async def told():
            devices = (await agents.get("a", "/v1/network"))["devices"]
            return {each["id"]: text for each in devices if (text := each["health"].get("problem"))}

        await agents.wait_for_model()
        problems = await eventually(told, "the problem of c")
        assert (list(problems), problems["c"][:12]) == (["c"], "certificate:")
        warnings = [str((await agents.get(device, "/v1/status"))["warnings"]) for device in "abc"]
        assert ["a certificate ends on" in each for each in warnings] == [False, True, True]


async def test_so_it_does_of_the_authority_and_of_the_certificate_for_the_broker(tmp_path, monkeypatch):
    monkeypatch.setattr(certificates, "AUTHORITY_LIFETIME", timedelta(days=100))
    authority = Authority(tmp_path / "keys")
    own = authority.folder("mqtt", lifetime=timedelta(days=90))
    security = Security.for_coordinator(authority.folder(COORDINATOR_NAME))
    call = operator_options(authority.folder(OPERATOR_NAME, ()))
    app = build_app(NetworkConfig.parse({"model": {"target": "y"}}), security)
    async with serve(app, Listen()) as url, aiohttp.ClientSession() as http:
        [warning] = (await (await http.get(f"{url}/v1/topology", **call)).json())["warnings"]
    assert "ca.crt and restart" in warning

    with reserve_port() as nowhere:
        files = {"cert_file": own / "tls.crt", "key_file": own / "tls.key"}
        async with Agents(tmp_path, "a") as agents:
            agents.start("a", broker=Broker("127.0.0.1", nowhere.getsockname()[1], tls=True, **files))
            await agents.wait_for_status("a", lambda status: "mqtt/tls.crt" in str(status["warnings"]))


def test_the_command_warns_of_the_operators_own(tmp_path, capsys):
    folder = Authority(tmp_path).folder(OPERATOR_NAME, (), timedelta(days=9))
    with reserve_port() as nowhere, pytest.raises(SystemExit):
        main(["status", f"127.0.0.1:{nowhere.getsockname()[1]}", "--tls-dir", str(folder)])
    assert capsys.readouterr().err.startswith("Warning: a certificate ends on")
