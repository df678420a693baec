"""Bad input gets one message that names the cause, and exit code 2."""

import socket

import pytest

from support.command import QUICK, run, write_device


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--tau 1", "tau: must lie strictly between 0 and 1"),
        ("--tau 0.5,-0.1", "tau: must lie strictly between 0 and 1"),
        ("--tau nan", "tau"),
        ("--tau half", "'half'"),
        ("--gamma 1", "gamma must be above 1 for mcp"),
        ("--penalty scad --gamma 2", "gamma must be above 2 for scad"),
        ("--penalty lasso --gamma 3", "gamma applies to mcp and scad"),
        ("--penalty ridge", "'ridge'"),
        ("--lambda -1", "lambda: must be 'auto' or a number"),
        ("--holdout 1", "holdout"),
        ("--max-rounds 0", "max_rounds"),
        ("--omega 2", "omega applies only to schedule 'paper'"),
        ("--features x1,nois", "Did you mean 'noise'?"),
        ("--features x1,y", "'y' is the target"),
        ("--features ,", "features"),
        ("--keep nois", "Did you mean 'noise'?"),
        ("--weight x1", "negative"),
        ("--device-column site", "'site'"),
        ("--topology rign", "Did you mean 'ring'?"),
        ("missing.csv", "missing.csv"),
        ("a.csv", "same file"),
        ("--out nowhere/model.json", "--out: cannot write nowhere/model.json"),
        ("--out .", "--out: cannot write"),
        ("--out a.csv", "--out: a.csv is also an input file"),
        ("--out same --report same", "--report: same is also the file of --out"),
    ],
)
def test_options(dsad, files, flags, cause):
    before = files[0].read_bytes()
    assert cause in dsad("fit", *files, "--target", "y", *flags.split()).error()
    assert files[0].read_bytes() == before


def test_an_unknown_target_suggests_the_nearest(dsad, files):
    message = dsad("fit", *files, "--target", "noize").error()
    assert "a.csv" in message
    assert "Did you mean 'noise'?" in message


def test_an_empty_file_is_named_and_there_is_no_traceback(files, tmp_path):
    (tmp_path / "empty.csv").touch()
    assert "empty.csv: the file is empty" in run("fit", *files, tmp_path / "empty.csv", *QUICK).error()


def test_a_device_with_other_columns_is_named(dsad, files, tmp_path):
    other = write_device(tmp_path / "other.csv", 9, header="x1,z,noise,y")
    assert "other.csv" in dsad("fit", *files, other, *QUICK, "--features", "x1,x2").error()


def test_the_output_is_checked_before_any_file_is_read(dsad):
    assert "--report" in dsad("fit", "missing.csv", *QUICK, "--report", "nowhere/page.html").error()


def test_a_disk_that_fills_up_does_not_cost_the_result(dsad, files):
    outcome = dsad("fit", *files, *QUICK, "--out", "/dev/full")
    assert outcome.code == 2
    assert "Converged" in outcome.out
    assert outcome.err.endswith("Error: cannot write /dev/full: No space left on device\n")


def test_a_usage_error_names_the_option(dsad, files):
    outcome = dsad("fit", *files, *QUICK, "--lamda", "1")
    assert (outcome.code, outcome.out) == (2, "")
    assert "--lambda" in outcome.err


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@pytest.mark.parametrize("command", ["coordinator", "agent --id a --data a.csv --state-dir state"])
@pytest.mark.parametrize(
    ("setting", "cause"), [("", "in use"), ("penalti = 'mcp'", "Did you mean 'penalty'?")]
)
def test_a_service_with_a_taken_port_or_an_unknown_key(files, tmp_path, taken_port, command, setting, cause):
    address = f"127.0.0.1:{taken_port}"
    (tmp_path / "net.toml").write_text(
        f"[model]\ntarget = 'y'\n{setting}\n[agents]\na = 'http://{address}'\n"
    )
    assert cause in run(*command.split(), "--config", "net.toml", "--listen", address, cwd=tmp_path).error()
