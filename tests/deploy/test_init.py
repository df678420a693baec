import os
import shutil
import ssl
from pathlib import Path

import pytest
import yaml

from dsad.deployment.plan import InitOptions, service_name
from dsad_agent.mqtt.broker import Broker
from dsad_errors import InputError
from dsad_service.network_config import read_config
from dsad_service.security import Security
from support.outside import ROOT

OUT = Path("dsad-network")
SECRETS = OUT / "secrets"
THREE = ("a.csv", "b.csv", "c.csv", "--target", "level")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_it_writes_a_config_and_credentials_that_agents_accept(init):
    code, printed = init(*THREE, "--tau", "0.1,0.9", "--penalty", "lasso", "--topology", "star")
    assert code == 0, printed
    config = read_config(OUT / "network.toml")
    assert (config.model.tau, config.model.penalty) == ((0.1, 0.9), "lasso")
    assert config.assignment("a").neighbours == {"b": "https://b:8100", "c": "https://c:8100"}
    for device in "abc":
        tls = Security.for_agent(device, SECRETS / "agents" / device).tls
        tls.client.verify_flags |= ssl.VERIFY_X509_STRICT
        for host in (device, "localhost", "127.0.0.1"):
            tls.check_holder(host, "a browser")
    Security.for_coordinator(SECRETS / "coordinator")
    assert (SECRETS / "token").read_text().strip() not in printed


def test_secrets_are_private_and_in_no_other_file(init):
    init(*THREE, "--format", "kubernetes")
    for path in [SECRETS, *SECRETS.rglob("*")]:
        assert path.stat().st_mode & 0o777 == (0o700 if path.is_dir() else 0o600), path
    assert (SECRETS / ".gitignore").read_text() == "*\n"
    assert not any(SECRETS.glob("*/**/ca.key"))
    assert "kind: Secret" not in (OUT / "kubernetes.yaml").read_text()


def test_a_second_run_changes_nothing_not_even_a_comment(init):
    init(*THREE)
    with (OUT / "network.toml").open("a") as file:
        file.write("# mine\n")
    before = contents(OUT)
    assert init(*THREE)[0] == 0
    assert contents(OUT) == before


def test_a_device_is_added_without_touching_a_secret_or_losing_an_edit(init):
    init("b.csv", "c.csv", "d.csv", "--target", "level")
    config = OUT / "network.toml"
    edited = config.read_text() + "[network]\npeer_timeout = 7  # ours\n"
    config.write_text(edited)
    before = contents(SECRETS)
    code, printed = init("a.csv", "b.csv", "c.csv", "d.csv", "--config", str(config))
    assert code == 0
    assert before.items() < contents(SECRETS).items()
    assert (read_config(config).roster, read_config(config).network.peer_timeout) == (tuple("bcda"), 7)
    assert "network.toml.1.bak" in printed
    assert (OUT / "network.toml.1.bak").read_text() == edited
    assert Security.for_agent("a", SECRETS / "agents" / "a").tls


def test_leaving_devices_out_is_pointed_out(init):
    init(*THREE)
    assert "removed    a, b, c" in init("d.csv", "--target", "level")[1]


def test_removing_the_token_or_a_folder_renews_just_that(init):
    init(*THREE)
    before = contents(SECRETS)
    (SECRETS / "token").unlink()
    shutil.rmtree(SECRETS / "agents" / "b")
    init(*THREE)
    changed = {path for path, data in contents(SECRETS).items() if data != before[path]}
    renewed = {SECRETS / "agents" / "b" / name for name in ("tls.crt", "tls.key")}
    assert changed == {*SECRETS.rglob("token"), *renewed}


def test_the_authoritys_key_is_needed_only_to_issue(init):
    init(*THREE)
    (SECRETS / "ca.key").unlink()
    assert init(*THREE)[0] == 0
    code, printed = init("d.csv", *THREE)
    assert (code, "ca.key back" in printed) == (2, True)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda: (SECRETS / "ca.crt").unlink(), "ca.crt is missing"),
        (lambda: (SECRETS / "ca.crt").write_text("junk"), "holds no certificate and key from"),
        (lambda: (SECRETS / "agents/a/tls.key").write_text("junk"), "holds no certificate and key from"),
        (lambda: (SECRETS / "agents/a").rename(SECRETS / "agents/d"), "issued to another device"),
    ],
)
def test_damaged_secrets_are_reported_and_left_alone(init, damage, message):
    init(*THREE)
    damage()
    before = contents(OUT)
    code, printed = init("d.csv", *THREE)
    assert (code, message in printed) == (2, True), printed
    assert contents(OUT) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.csv", "give --target COL, or --config FILE"),
        ("--target level", "name the devices"),
        ("a.csv --target levl", "Did you mean 'level'?"),
        ("nowhere.csv --target level", "nowhere.csv"),
        ("a.csv --target level --tau 1", "between 0 and 1"),
        ("a.csv --target level --topology rign", "Did you mean 'ring'?"),
        ("a.csv --config n.toml --lambda 1", "--lambda cannot be combined with --config"),
        ("a.csv --target level --agent A", "'a' and 'A' would both run as 'a'"),
        ("a.csv --target level --agent b=https://b:1", "'a' needs an address"),
        ("--target level --agent a=http://a:1", "must begin with https://"),
        ("--target level --agent a= --agent b=", "neither has a URL"),
        ("--target level --agent a=https://a:1 --format compose", "is for --format systemd"),
        ("a.csv --target level --out b.csv", "cannot write b.csv"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(init, arguments, message):
    code, printed = init(*arguments.split())
    assert (code, printed.count("\n"), message in printed) == (2, 1, True), printed
    assert not OUT.exists()


def test_a_file_of_edges_becomes_the_configs_edges(init):
    Path("edges.csv").write_text("a,c\nc,b\n")
    init(*THREE, "--topology", "edges.csv")
    assert read_config(OUT / "network.toml").edges() == (("a", "c"), ("b", "c"))


@pytest.mark.parametrize("user", [0, 1234])
def test_containers_run_as_the_owner_of_their_keys_and_never_as_root(init, monkeypatch, user):
    owners = {}
    monkeypatch.setattr(os, "geteuid", lambda: user)
    monkeypatch.setattr(os, "chown", lambda path, owner, *_, **__: owners.update({path: owner}))
    Path("b.csv").chmod(0o600)
    assert (f"read {Path.cwd() / 'b.csv'}" in init(*THREE)[1]) == (user == 0)
    service = yaml.safe_load((OUT / "compose.yaml").read_text())["services"]["a"]
    runs_as = int(service.get("user", "10001").partition(":")[0])
    assert runs_as == owners.get(SECRETS / "agents/a/tls.key", user) != 0


@pytest.mark.parametrize(
    ("device", "name"),
    [("Roof_North 2", "roof-north-2"), ("41001", "agent-41001"), ("localhost", "agent-localhost")],
)
def test_an_id_becomes_a_host_name(device, name):
    assert service_name(device) == name


def test_ids_that_lose_letters_stay_apart():
    names = {service_name(device) for device in ("北", "南", "é", "e", "+", "-", "x" * 99, "x" * 100)}
    assert len(names) == 8
    assert max(map(len, names)) <= 40


def test_each_network_is_a_compose_project_of_its_own_and_stays_that(init, tmp_path):
    def names():
        return [(tmp_path / site / "dsad-network/.env").read_text() for site in ("north", "south")]

    for site in ("north", "south"):
        assert init("a.csv", "--target", "level", "--out", f"{site}/dsad-network")[0] == 0
    first = names()
    assert first[0] != first[1]
    assert first[0].startswith("COMPOSE_PROJECT_NAME=dsad-")
    init("a.csv", "b.csv", "--target", "level", "--out", "north/dsad-network")
    assert names() == first


@pytest.mark.parametrize("absent", [[".env"], [".env", "compose.yaml"]])
def test_a_network_that_is_named_after_its_folder_keeps_its_volumes(init, tmp_path, absent):
    init("a.csv", "--target", "level")
    for name in absent:
        (OUT / name).unlink()
    assert init("a.csv", "b.csv", "--target", "level")[0] == 0
    assert not (tmp_path / "dsad-network/.env").exists()


def test_a_later_run_keeps_the_earlier_options_and_the_edits_of_the_config(init):
    init(
        *THREE,
        "--image",
        "ours:7",
        "--terms",
        "auto",
        "--window-age",
        "30d",
        "--mqtt",
        "broker",
        "--mqtt-topic",
        "in/{id}",
    )
    config, compose = OUT / "network.toml", OUT / "compose.yaml"
    config.write_text(config.read_text() + "[network]\npeer_timeout = 7\n")
    assert init(*THREE, "--agent", "new", "--tau", "0.9", "--window-age", "all")[0] == 0
    assert init()[0] == 0
    services, settings = yaml.safe_load(compose.read_text())["services"], read_config(config)
    assert (settings.model.terms, settings.model.tau, settings.network.peer_timeout) == (("auto",), (0.9,), 7)
    assert (settings.network.refit, settings.network.min_new_rows) == ("when-needed", 10)
    assert services["new"]["image"] == "ours:7"
    variables = services["a"]["environment"]
    assert [variables.get(name) for name in ("DSAD_MQTT_TOPIC", "DSAD_WINDOW_ROWS", "DSAD_WINDOW_AGE")] == [
        "in/a",
        "100000",
        None,
    ]


def test_format_1_of_the_options_is_still_read(tmp_path):
    shutil.copy(ROOT / "tests/formats/init-1.json", tmp_path / "init.json")
    options = InitOptions.read(tmp_path)
    assert (options.image, options.variables, list(options.files)) == (
        "ours:7",
        {"DSAD_WINDOW_ROWS": "100000"},
        ["a"],
    )


@pytest.mark.parametrize("again", [(), ("--overwrite",), THREE])
@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("network.toml", "tau = 0,9", "network.toml: not valid TOML"),
        ("network.toml", 'd = "nowhere"', "network.toml: agents.d"),
        ("init.json", ",", "init.json: invalid JSON"),
    ],
)
def test_a_fault_in_a_file_of_the_folder_is_named_and_costs_no_setting(init, again, name, damage, cause):
    init(*THREE, "--tau", "0.9")
    (OUT / name).write_text((OUT / name).read_text() + damage)
    before = contents(OUT)
    code, printed = init(*again)
    assert (code, cause in printed, contents(OUT)) == (2, True, before), printed


def test_a_faulty_config_is_replaced_on_request_and_kept(init):
    init(*THREE)
    (OUT / "network.toml").write_text("[broken")
    assert init(*THREE, "--overwrite")[0] == 0
    assert (OUT / "network.toml.1.bak").read_text() == "[broken"


def test_a_later_flag_is_judged_together_with_the_earlier_ones(init):
    init(*THREE, "--schedule", "paper")
    assert init("--omega", "2")[0] == 0
    assert read_config(OUT / "network.toml").model.omega == 2


def test_a_new_network_has_a_band_and_refits_when_needed(init):
    assert init(*THREE)[0] == 0
    config = read_config(OUT / "network.toml")
    assert (config.model.tau, config.assignment("a").policy.refit) == ((0.1, 0.5, 0.9), "when-needed")


def test_a_brokers_password_stays_in_its_devices_folder_and_secret(init, monkeypatch):
    init(*THREE, "--format", "kubernetes", "--mqtt", "roof@hub")
    (file := SECRETS / "agents/b/mqtt-password").write_text(" pass word\r\n")
    init()
    found = yaml.safe_load_all((SECRETS / "kubernetes.yaml").read_text())
    assert [bool(secret["data"]["mqtt-password"]) for secret in found] == [False, True, False]
    monkeypatch.setenv("DSAD_MQTT_PASSWORD_FILE", str(file))
    assert Broker.from_flags("roof@hub", None, None, None).password == " pass word"
    file.unlink()
    with pytest.raises(InputError, match="cannot read DSAD_MQTT_PASSWORD_FILE"):
        Broker.from_flags("roof@hub", None, None, None)
