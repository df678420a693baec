"""`dsad fit` in one process: its options, and what it prints where."""

import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from dsad.cli import app
from dsad_model.settings import ModelConfig
from support.command import DSAD, QUICK, environment, run, write_device


def row_of(text, name):
    return next(line.split() for line in text.splitlines() if line.startswith(f"{name} "))


def test_the_target_alone_gives_the_true_model_as_a_table(dsad, files):
    outcome = dsad("fit", *files, "--target", "y")
    assert outcome.code == 0
    assert "y from 180 rows on 3 devices" in outcome.out
    assert "by BIC" in outcome.out
    _, slope, _, low, _, high = row_of(outcome.out, "x1")
    assert float(low) < float(slope) < float(high)
    assert float(slope) == pytest.approx(2, abs=0.1)
    assert row_of(outcome.out, "noise") == ["noise", "0"]
    assert outcome.err == "Features: x1, x2, noise\nRows: 180 used, 0 dropped\n"


def test_json_stands_alone_on_standard_output_and_equals_the_saved_model(dsad, files, tmp_path):
    model = dsad("fit", *files, *QUICK, "--json", "--out", "model.json").json()
    assert model == json.loads((tmp_path / "model.json").read_text())
    assert (model["devices"], model["rows"]) == (["a", "b", "c"], 180)


def test_dropped_rows_and_left_out_columns_are_reported(dsad, tmp_path):
    rows = [f"{row},{row * 7 % 11},site,{'NA' if row < 3 else row * 7 % 11 + row % 3}" for row in range(40)]
    (tmp_path / "a.csv").write_text("\n".join(["No,x,place,y", *rows, ""]))
    outcome = dsad("fit", "a.csv", *QUICK)
    assert "Features: x\n" in outcome.err
    assert "Left out: No (" in outcome.err
    assert "Left out: place (" in outcome.err
    assert "Rows: 37 used, 3 dropped (missing y: 3)" in outcome.err


def test_every_model_setting_is_an_option(dsad):
    for name, field in ModelConfig.model_fields.items():
        usage = dsad("init" if name in ("track", "false_alarms") else "fit", "--help").out  # agents' own
        assert f"--{(field.alias or name).replace('_', '-')} " in usage


@pytest.mark.parametrize("name", app.COMMANDS)
def test_help_lists_and_explains_each_command(dsad, name):
    assert f"\n  {name} " in dsad().out
    assert dsad(name, "-h").out.startswith(f"Usage: dsad {name} ")


def test_lists_may_be_repeated_quoted_or_taken_from_variables(dsad, tmp_path, monkeypatch):
    write_device(tmp_path / "a.csv", 0, header='"Temp, °F",wind speed,noise,y')
    flags = ["--features", '"Temp, °F"', "--features", "wind speed", "--tau", "0.9", "--tau", "0.1,0.5"]
    by_flags = dsad("fit", "a.csv", *QUICK, *flags, "--json").json()
    assert by_flags["features"] == ["Temp, °F", "wind speed"]
    assert [fit["tau"] for fit in by_flags["fits"]] == [0.1, 0.5, 0.9]
    variables = {"TARGET": "y", "PENALTY": "lasso", "LAMBDA": "0.05", "TAU": "0.1,0.5,0.9", "JSON": "1"}
    for name, value in (variables | {"FEATURES": '"Temp, °F", wind speed'}).items():
        monkeypatch.setenv(f"DSAD_{name}", value)
    assert dsad("fit", "a.csv").json() == by_flags


@pytest.mark.parametrize(
    "line",
    [
        "fit a.csv --target x1 --target y",
        "fit a.csv --target y --out=1.json --out 2.json",
        "predict m.json a.csv --zone UTC --zone UTC",
        "init --target y --mqtt a --mqtt b",
        "agent --state-dir s --id a --id b",
        "delete 127.0.0.1:1 --from 1 --from 2",
        "reproduce --seed 1 --seed 2",
    ],
)
def test_an_option_with_one_value_is_refused_twice(dsad, files, line):
    assert f"{line.split()[-2]} takes one value, but is given 2 times" in dsad(*line.split()).error()


def test_a_switch_has_a_variable_for_each_spelling_and_the_flag_wins(dsad, files, monkeypatch):
    def is_screened(*flags, **variables):
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, value)
            return dsad("fit", files[0], *QUICK, "--json", *flags).json()["screen"]

    assert not is_screened("--no-screen")
    assert not is_screened(DSAD_NO_SCREEN="1")
    assert not is_screened(DSAD_SCREEN="off")
    assert is_screened(DSAD_NO_SCREEN="0")
    assert is_screened("--screen", DSAD_NO_SCREEN="1")


def test_a_mistyped_command_gets_a_suggestion(dsad):
    assert "Did you mean 'predict'?" in dsad("predcit").error()


def test_keep_and_no_standardize_reach_the_fit(dsad, tmp_path):
    rows = [f"{x / 1000},{x * 5 % 7},{x + x % 3 / 10}" for x in (row * 13 % 41 for row in range(41))]
    (tmp_path / "a.csv").write_text("\n".join(["tiny,other,y", *rows, ""]))

    def slope(*flags):
        return dsad("fit", "a.csv", *QUICK, "--json", *flags).json()["fits"][0]["coefficients"]["tiny"]

    assert slope() == pytest.approx(1000, rel=0.02)
    assert slope("--no-standardize") == 0
    assert slope("--no-standardize", "--keep", "tiny") == pytest.approx(1000, rel=0.02)


def test_holdout_is_shown_for_each_device_beside_its_own_model(dsad, files, tmp_path):
    outcome = dsad("fit", *files, *QUICK, "--holdout", "0.25", "--out", "model.json")
    score = json.loads((tmp_path / "model.json").read_text())["fits"][0]["holdout"]["b"]
    _, rows, loss, alone, naive, coverage, _ = row_of(outcome.out, "b")
    assert (rows, coverage) == ("15", f"{score['coverage']:.1%}")
    assert (float(loss), float(alone)) == pytest.approx((score["loss"], score["local_loss"]), rel=1e-3)
    assert float(naive) == pytest.approx(score["naive_loss"], rel=1e-3)
    assert "Rows: 135 used, 45 held back, 0 dropped" in outcome.err


def test_the_paper_schedule_shows_the_theorem_and_exits_0_however_far_it_got(dsad, files):
    outcome = dsad("fit", *files, *QUICK, "--schedule", "paper", "--max-rounds", "5", "--omega", "0.5")
    assert outcome.code == 0
    assert "Ran 5 rounds" in outcome.out
    assert "Theorem 1 does not apply: omega 0.5 " in outcome.out
    assert float(row_of(outcome.out, "consensus")[1]) > 0


def test_a_fit_that_stops_short_is_saved_marked_and_exits_3(dsad, files, tmp_path):
    outcome = dsad("fit", *files, *QUICK, "--max-rounds", "2", "--out", "model.json")
    assert outcome.code == 3
    assert "NOT CONVERGED" in outcome.out
    assert "--max-rounds" in outcome.err
    assert json.loads((tmp_path / "model.json").read_text())["fits"][0]["converged"] is False


@pytest.mark.parametrize(
    ("names", "devices"),
    [
        (["north/log.csv", "south/log.csv", "roof.csv"], ["north/log", "roof", "south/log"]),
        (["a.csv", "a.txt"], ["a.csv", "a.txt"]),
        (["a.2024.csv.gz", " b .csv", "c\td.csv", "北京.csv"], ["a.2024", "b", "c_d", "北京"]),
        (["x" * 200 + "1.csv", "x" * 200 + "2.csv"], ["x" * 127 + "1", "x" * 127 + "2"]),
    ],
)
def test_devices_are_named_after_their_files(dsad, tmp_path, names, devices):
    for seed, name in enumerate(names):
        write_device(tmp_path / name, seed)
    assert dsad("fit", *names, *QUICK, "--json").json()["devices"] == devices


def test_a_device_column_gives_the_model_of_separate_files_even_across_files(dsad, files, tmp_path):
    for name, rows in (("may.csv", slice(1, 30)), ("june.csv", slice(30, None))):
        lines = [f"{file.stem},{line}" for file in files for line in file.read_text().splitlines()[rows]]
        (tmp_path / name).write_text("\n".join(["site,x1,x2,noise,y", *lines, ""]))
    joined = dsad("fit", "may.csv", "june.csv", *QUICK, "--device-column", "site", "--json").json()
    apart = dsad("fit", *files, *QUICK, "--json").json()
    assert (joined["devices"], joined["fits"]) == (apart["devices"], apart["fits"])


def test_names_stay_text_on_the_terminal(dsad, tmp_path):
    write_device(tmp_path / "a.csv", 0, header="[red]x[/red],x\x1b[2J\u202e2,noise,y")
    outcome = dsad("fit", "a.csv", *QUICK)
    assert "[red]x[/red]" in outcome.out
    assert "\x1b" not in outcome.out + outcome.err
    assert "\u202e" not in outcome.out + outcome.err


def test_a_terminal_gets_a_progress_bar_and_a_pipe_only_the_result(tmp_path):
    file = write_device(tmp_path / "[/bold].csv", 0)
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*DSAD, "fit", file, *QUICK, "--json"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=environment(TERM="xterm"),
    ) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError), open(screen, "rb", buffering=0) as reader:  # a closed terminal reads as EIO
            while chunk := reader.read(4096):
                shown += chunk
        assert json.load(process.stdout)["rows"] == 60
    assert "━" in shown.decode()


def test_a_closed_pipe_is_quiet_and_the_model_is_still_saved(files, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        command = [*DSAD, "fit", *files, *QUICK, "--out", tmp_path / "model.json"]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True, env=environment())
    assert done.stderr.splitlines()[-1].startswith("Rows: ")
    assert json.loads((tmp_path / "model.json").read_text())["rows"] == 180


def test_a_fit_in_one_process_loads_no_heavy_library(files):
    outcome = run("fit", *files, *QUICK, "--json", PYTHONPROFILEIMPORTTIME="1")
    loaded = {line.rpartition("|")[2].strip() for line in outcome.err.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"aiohttp", "rich", "scipy", "sklearn", "pandas", "matplotlib", "asyncio"}
