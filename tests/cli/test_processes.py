"""`dsad fit --processes` and its launcher: the same model, and nothing left behind."""

import signal
import subprocess

import psutil
import pytest

from dsad.launcher import MAX_PROCESSES, LocalNetwork
from dsad_errors import InputError
from dsad_model.settings import ModelConfig
from dsad_protocol.errors import RunError
from support.command import DSAD, QUICK, environment, has_ended, run, write_device
from support.waiting import wait_until

ENDLESS = [*QUICK, "--schedule", "paper", "--max-rounds", "100000", "--processes"]
CONFIG = ModelConfig.parse({"target": "y", "penalty": "lasso", "lambda": 0.05})


@pytest.fixture
def scratch(tmp_path):
    (tmp_path / "scratch").mkdir()
    return tmp_path / "scratch"


def test_processes_give_the_same_bits_and_messages_for_an_untidy_file(dsad, tmp_path, scratch):
    """Ids that are no file names, a level that looks like a number, and lines that belong to no device."""
    lines = ["site;No;x1;x2;noise;y;wd"]
    for seed, (site, winds) in enumerate({"../roof": "NS", "--id=é 1": "77", 'a""b': "N7"}.items()):
        rows = write_device(tmp_path / "part.csv", seed).read_text().splitlines()[1:]
        for row, text in enumerate(rows):
            lines.append(f'"{site}";{row};{text.replace(",", ";").replace(".", ",")};{winds[row % 2]}')
    (tmp_path / "all.csv").write_text(
        "\n".join([*lines, ";1;1;1;1;1;N", "../roof;1;-99;1;1;1;N", "../roof;1"])
    )
    arguments = ["fit", tmp_path / "all.csv", "--device-column=site", "--target=y", "--features=x1,x2,wd"]
    arguments += ["--na-values=-99", "--tau=0.3,0.7", "--holdout=0.2", "--lambda=0.05", "--json"]
    here = dsad(*arguments)
    assert here.json()["rows_dropped"] == 3
    stray = {"DSAD_COORDINATOR": "nowhere", "DSAD_TOKEN_FILE": "absent"}
    assert run(*arguments, "--processes", cwd=tmp_path, TMPDIR=scratch, **stray) == here
    assert not any(scratch.iterdir())


@pytest.mark.parametrize(("rows", "flags"), [(60, ["--keep", "nois"]), (0, [])])
def test_a_fault_that_only_the_network_finds_is_bad_input(dsad, tmp_path, rows, flags):
    arguments = ["fit", *(write_device(tmp_path / f"{name}.csv", 0, rows) for name in "ab"), *QUICK, *flags]
    assert dsad(*arguments, "--processes").error() == dsad(*arguments).error()


@pytest.fixture
def running(files, scratch):
    """A launcher in mid-fit, and its children: the janitor, then the agents."""
    with subprocess.Popen(
        [*DSAD, "fit", *files[:2], *ENDLESS],
        stderr=subprocess.PIPE,
        text=True,
        env=environment(TMPDIR=scratch),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    ) as launcher:
        try:
            wait_until(lambda: len(list(scratch.glob("*/agent-*/"))) == 2, "the agents to start")
            children = psutil.Process(launcher.pid).children()
            yield launcher, sorted(children, key=lambda child: "agent" in child.cmdline())
        finally:
            launcher.kill()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_launcher_has_cleaned_up_by_the_time_it_exits(running, scratch, how):
    launcher, children = running
    launcher.send_signal(how)
    assert (launcher.communicate()[1], launcher.returncode) == ("", 128 + how)
    assert len(children) == 3
    assert all(map(has_ended, children))
    assert not any(scratch.iterdir())


def test_a_killed_launcher_leaves_nothing_either(running, scratch):
    launcher, children = running
    launcher.kill()
    wait_until(lambda: all(map(has_ended, children)), "the agents to end")
    assert not any(scratch.iterdir())


def test_an_agent_that_dies_is_named_and_there_is_no_partial_model(running, scratch):
    launcher, children = running
    next(child for child in children if "--id=b" in child.cmdline()).kill()
    assert launcher.communicate()[1].startswith("Error: agent 'b' was ended by signal 9")
    assert launcher.returncode == 1
    assert all(map(has_ended, children))
    assert not any(scratch.iterdir())


def test_an_agent_that_refuses_its_file_gives_its_reason(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "numpy.py").write_text("raise SystemExit('a script of the user was imported')")
    with LocalNetwork() as network:
        network.start({"a": write_device(tmp_path / "a.csv", 0, header="p,q,r,s")}, [], CONFIG)
        with pytest.raises(InputError, match=r"agent 'a': .*a\.csv.*'y'"):
            network.wait_for_model()
    assert not network.directory.exists()


def test_neighbours_dial_the_route_that_the_caller_gives(files):
    with LocalNetwork() as network:
        network.start({"a": files[0]}, [], CONFIG, route=lambda url: f"{url}/through-a-proxy")
        agent = network.agents["a"]
        assert f"{agent.client.url}/through-a-proxy" in (network.directory / "network.toml").read_text()
        agent.process.terminate()
        with pytest.raises(RunError, match="agent 'a'"):
            network.wait_for_model()


def test_too_many_processes_are_refused_before_any_starts(files):
    with LocalNetwork() as network, pytest.raises(InputError, match=f"at most {MAX_PROCESSES}"):
        network.start({str(number): files[0] for number in range(MAX_PROCESSES + 1)}, [], CONFIG)
    assert not network.agents
