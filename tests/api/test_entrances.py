"""The same awkward rows give the same numbers, or the same reason, wherever they come in."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

from dsad import Model
from dsad.report.excerpt import excerpt
from dsad_model.prediction.tracking import Tracker
from dsad_readings.files import read_table
from dsad_readings.frames import frame_table
from support.agents import Agents
from support.command import run
from support.samples.tables import weather

OPTIONS = {"features": ["x", "z", "kind"], "penalty": "none", "lambda": None, "tau": [0.1, 0.5, 0.9]}
OPTIONS |= {"na_values": ["-77", "ERR"], "range": ["z=-8..8"], "rename": ["sensor*=x"], "track": False}
AWKWARD = [
    ({}, None),
    ({"sensor 1": None}, "column 'x' has no value"),
    ({"sensor 1": -77}, "column 'x' has no value"),
    ({"sensor 1": "ERR"}, "column 'x' has no value"),
    ({"sensor 1": -999}, "column 'x' holds -999, which is a marker or far outside its usual values"),
    ({"sensor 1": 99.9}, "column 'x' holds 99.9, which is a marker or far outside its usual values"),
    ({"sensor 1": 123456}, "column 'x' holds 123456, which is a marker or far outside its usual values"),
    ({"sensor 1": 17}, None),
    ({"Z": 8.5}, "column 'z' holds 8.5, which is outside its range"),
    ({"Z": 8}, None),
    ({"kind": "W"}, "column 'kind' holds 'W', a level that the model has not seen"),
    ({}, None),
]


def readings(seed, rows):
    frame = weather(seed, rows).drop(columns="noise").assign(kind=np.resize(["N", "S", "S"], rows))
    frame["y"] += frame.kind == "N"
    return frame.assign(time=frame.time.astype(str)).rename(columns={"x": "sensor 1", "z": "Z"})


@pytest.mark.filterwarnings("ignore:X. these lie")
@pytest.mark.parametrize("shape", [{}, {"terms": "s(x),lag(z,2h)"}, {"terms": "s(x)", "horizon": "1h"}])
async def test_awkward_rows_at_every_entrance(tmp_path, shape):
    frame = readings(0, 300 + len(AWKWARD))
    frame.loc[50:55, "sensor 1"] = -999
    records = frame.to_dict("records")
    rows = [record | change for record, (change, _) in zip(records[300:], AWKWARD, strict=True)]
    whole, reasons = pd.DataFrame([*records[:300], *rows]), [reason for _, reason in AWKWARD]
    whole.to_csv(tmp_path / "whole.csv", index=False)

    async with Agents(tmp_path, "a", model=OPTIONS | shape, network={"refit_interval": 1000}) as agents:
        frame[:300].to_csv(agents.data_path("a"), index=False)
        agents.start("a")
        (tmp_path / "model.json").write_text(text := json.dumps(await agents.wait_for_model()))
        answers = []
        for row in rows:
            answers.append(
                await (await agents.request("a", "POST", "/v1/predict", json={"rows": [row]})).json()
            )
            assert (await agents.request("a", "POST", "/v1/readings", json=row)).status == 200
        live = await agents.get("a", "/v1/readings")

    model = Model.from_json(text)
    python = model.predict(whole)[300:]
    assert model.reasons(whole)[300:] == reasons
    assert np.isnan(python).any(axis=1).tolist() == list(map(bool, reasons))

    command = run("predict", "model.json", "whole.csv", "--no-track", cwd=tmp_path)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(command.out), skip_blank_lines=False)[300:], python)
    assert set(re.findall(r"line \d+: (.*?)(?: \(and .*)?$", command.err, re.MULTILINE)) == {
        reasons[at] for at in (1, 4, 8, 10)
    }

    for answer, quantiles, reason in zip(answers, python, reasons, strict=True):
        assert answer.get("error") == (reason and f"rows, row 1: {reason}")
        np.testing.assert_allclose(answer.get("predictions", [[np.nan] * 3])[0], quantiles)

    expected = model.predict(whole)[299:-1] if model.horizon else python
    bands = np.array([[each["lower"], each["upper"]] for each in live["readings"]], float)
    np.testing.assert_allclose(bands, expected[:, [0, -1]])
    config = agents.config().model
    shown = excerpt(model, read_table(tmp_path / "whole.csv", config), "a", config)
    np.testing.assert_allclose(shown.quantiles[-3:], expected[~np.isnan(expected[:, 0])][-3:])
    if model.horizon:
        np.testing.assert_allclose(
            [live["forecast"]["quantiles"], shown.forecast.quantiles[0]], python[[-1, -1]]
        )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    weather(0, 500).rename(columns={"x": "t (°C)"}).to_csv(folder / "a.csv", index=False)
    options = ["--features=t,z", "--rename=t*C*=t", "--rename=t*F*=t", "--range=t=0..20", "--holdout=0.2"]
    options += ["--penalty=none"]
    return Model.model_validate(run("fit", "a.csv", "--target=y", *options, "--json", cwd=folder).json())


def test_the_holdout_scores_what_predict_gives(saved):
    held = weather(0, 500)[400:].rename(columns={"x": "t"})
    loss = np.abs(held.y - saved.predict(held)[:, 0]).mean() / 2
    assert saved.fits[0].holdout["a"].loss == pytest.approx(loss)


def test_a_range_is_in_the_models_unit_and_an_array_is_screened_too(saved):
    with pytest.warns(UserWarning, match="outside --range"):
        found = [saved.predict(X) for X in ({"t (°F)": [50, 77], "z": [1, 1]}, [[10, 1], [25, 1]])]
    np.testing.assert_allclose(*found)
    assert np.isnan(found[0][:, 0]).tolist() == [False, True]


def test_a_row_is_screened_whatever_rows_come_with_it(saved):
    z = np.r_[5e5, np.zeros(60), np.full(60, 5e5)]
    for rows in (1, 61, 121):
        assert saved.reasons({"t": np.full(rows, 10), "z": z[:rows]})[0].startswith("column 'z' holds 500000")


def test_a_model_that_does_not_say_what_is_plausible_goes_by_the_rows_at_hand(saved):
    z = np.r_[np.random.default_rng(0).normal(size=60), 5e5]
    reasons = saved.model_copy(update={"plausible": {}}).reasons({"t": np.full(61, 10), "z": z})
    assert np.flatnonzero(reasons).tolist() == [60]


def test_a_declared_marker_is_missing_in_an_array_of_numbers_too(saved):
    model = saved.model_copy(update={"na_values": ["0.5"]})
    assert model.reasons([[10, 0.5], [10, 0.6]]) == ["column 'z' has no value", None]


def test_a_tracked_prediction_has_not_seen_its_own_reading(saved):
    predictor, frame = saved.predictor(), weather(0, 30).rename(columns={"x": "t"})
    found = [
        predictor.replay(frame_table("X", frame.assign(y=y), ["t", "z", "y"]), tracker=Tracker.new(1)).issued
        for y in (frame.y, frame.y.where(frame.index != 20, 20 - 40 * (frame.y > saved.predict(frame)[:, 0])))
    ]
    assert np.flatnonzero(found[0].quantiles != found[1].quantiles)[0] == 21
