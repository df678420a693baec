"""`dsad episodes` and `Forecaster.episodes`, which must agree."""

import io

import pandas as pd
import pytest

import dsad
from support.command import run
from support.samples.meters import at, during, office


def frame_of(columns, device):
    return pd.DataFrame(columns).assign(time=pd.to_datetime(columns["time"], unit="s"), device=device)


@pytest.fixture(scope="module")
def frame():
    wasteful = office(60, seed=1)
    wasteful["load"] += 8 * during(wasteful, 40, 45) + 9 * during(wasteful, 57, 60)
    return pd.concat([frame_of(office(60), "sound"), frame_of(wasteful, "wasteful")])


@pytest.fixture(scope="module")
def forecaster(frame):
    fitted = frame[frame["time"] < "2024-02-01"]
    return dsad.Forecaster(horizon="1h", terms=()).fit(fitted, id_col="device", target_col="load")


def test_the_command_and_the_frame_give_the_same(frame, forecaster, tmp_path):
    found = forecaster.episodes(frame[frame["time"] >= "2024-02-01"])
    assert list(found["device"]) == ["wasteful"] * 2
    assert list(found["start"].dt.round("D")) == list(pd.to_datetime([at(40), at(57)], unit="s"))
    assert list(found["end"].isna()) == [False, True]
    dsad.save_model(forecaster.model_, tmp_path / "model.json")
    frame[frame["device"] == "wasteful"].to_csv(tmp_path / "wasteful.csv", index=False)
    outcome = run("episodes", "model.json", "wasteful.csv", cwd=tmp_path)
    assert (outcome.code, outcome.err) == (0, "")
    printed = pd.read_csv(io.StringIO(outcome.out))
    assert list(printed) == ["start", "raised", "end", "direction", "size"]
    assert list(printed["raised"]) == [f"{each.isoformat()}Z" for each in found["raised"]]
    assert list(printed["end"].isna()) == [False, True]
    assert list(printed["size"]) == pytest.approx(list(found["size"]), rel=1e-4)


def test_no_episode_gives_no_row_also_in_polars(frame, forecaster):
    import polars as pl

    assert forecaster.episodes().shape == (0, 7)
    found = forecaster.episodes(pl.DataFrame({name: list(frame[name]) for name in frame}))
    assert found["end"].is_null().to_list() == [False, True]


def test_a_short_file_gives_the_header_and_says_why(frame, forecaster, tmp_path):
    dsad.save_model(forecaster.model_, tmp_path / "model.json")
    frame[:30].to_csv(tmp_path / "sound.csv", index=False)
    outcome = run("episodes", "model.json", "sound.csv", cwd=tmp_path)
    assert (outcome.code, outcome.out) == (0, "start,raised,end,direction,size\n")
    assert "too few earlier readings" in outcome.err
