import shutil
from pathlib import Path

import pytest
import yaml

from dsad.deployment.plan import InitOptions
from dsad_service.network_config import read_config
from dsad_service.security import Security
from support.outside import ROOT

OUT = Path("dsad-network")


def service(name):
    return yaml.safe_load((OUT / "compose.yaml").read_text())["services"][name]


def test_the_choice_is_remembered_and_can_be_undone(init):
    assert init("a.csv", "b.csv", "--target", "level", "--token-only")[0] == 0
    token = (OUT / "secrets/token").read_text()
    assert init("a.csv", "b.csv", "c.csv")[0] == 0
    assert read_config(OUT / "network.toml").agents["c"] == "http://c:8100"
    assert "DSAD_TLS_DIR" not in service("c")["environment"]
    assert [*OUT.rglob("*.key"), *OUT.rglob("*.crt")] == []

    assert init("--mutual-tls")[0] == 0
    assert read_config(OUT / "network.toml").agents["c"] == "https://c:8100"
    assert "DSAD_TLS_DIR" in service("c")["environment"]
    assert Security.for_agent("c", OUT / "secrets/agents/c").tls
    assert (OUT / "secrets/agents/c/token").read_text() == token
    assert not InitOptions.read(OUT).token_only


@pytest.mark.parametrize(
    ("url", "listen", "told"),
    [
        ("https://a.example", "127.0.0.1:8100", "pass https://a.example on to http://127.0.0.1:8100"),
        ("https://a.example:8100", "127.0.0.1:8101", "on to http://127.0.0.1:8101"),
        ("http://10.8.0.2:9000", "[::]:9000", "the token travels in clear to a"),
    ],
)
def test_only_a_device_without_a_proxy_listens_beyond_loopback(init, url, listen, told):
    code, printed = init("--target", "level", "--agent", f"a={url}", "--token-only")
    assert (code, told in printed) == (0, True), printed
    assert f'DSAD_LISTEN="{listen}"' in (OUT / "secrets/agents/a/agent.env").read_text()


def test_kubernetes_is_refused_before_anything_is_written(init):
    code, printed = init("a.csv", "--target", "level", "--token-only", "--format", "kubernetes")
    assert (code, "compose or systemd" in printed, OUT.exists()) == (2, True, False)


def test_format_2_of_the_options_is_read(tmp_path):
    shutil.copy(ROOT / "tests/formats/init-2.json", tmp_path / "init.json")
    assert InitOptions.read(tmp_path).token_only
