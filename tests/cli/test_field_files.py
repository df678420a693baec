"""Files as networks really have them, through the command."""

import io
import json
import shlex
import zipfile

import numpy as np
import pandas as pd
import pytest

from support.outside import ROOT, shared

CASES = {
    f"{path.parent.name}/{name}": case
    for path in sorted((ROOT.parent / "shared/field").glob("*/cases.json"))
    for name, case in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("name", CASES or ["absent"])
def test_a_field_case_gives_the_right_model(dsad, monkeypatch, name):
    monkeypatch.chdir(shared(f"field/{name}"))
    case = CASES[name]
    outcome = dsad("fit", *shlex.split(case["fit"]), "--json")
    if any(words in outcome.err for words in case.get("or_says", ())):
        return
    model = outcome.json()
    largest = sorted(model["fits"][0]["coefficients"].values(), key=abs)[-2:]
    assert model["rows"] == case["rows"]
    assert sorted(largest) == pytest.approx(sorted(case["slopes"]), rel=0.04)
    assert not set(case.get("not_features", ())) & set(model["features"])
    assert model["fits"][0]["loss"] < case.get("max_loss", np.inf)


def frame(seed=0, rows=80):
    rng = np.random.default_rng(seed)
    temp, rh = rng.normal(15, 4, rows).round(3), rng.normal(60, 9, rows).round(1)
    times = pd.date_range("2024-05-01", periods=rows, freq="30min")
    y = (2 * temp - rh / 2 + rng.normal(0, 0.1, rows)).round(2)
    return pd.DataFrame({"time": times, "temp": temp, "rh": rh, "site": "roof", "y": y})


def slopes(outcome):
    return pytest.approx(outcome.json()["fits"][0]["coefficients"], rel=0.02)


def write_workbook(data, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"notes": ["Exported by hand"]}).to_excel(book, sheet_name="About")
        data.to_excel(book, sheet_name="Data", startrow=2, index=False)


WRITERS = {
    "a.parquet": lambda data, path: data.to_parquet(path),
    "a.xlsx": write_workbook,
    "a.zip": lambda data, path: data.to_csv(
        path, index=False, compression={"method": "zip", "archive_name": "a.csv"}
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_other_formats_give_the_model_of_the_csv(dsad, tmp_path, name):
    data = frame().iloc[::-1].reset_index(drop=True)
    data.loc[5, "rh"] = np.nan
    data.to_csv(tmp_path / "a.csv", index=False)
    WRITERS[name](data, tmp_path / name)
    options = ("--target", "y", "--holdout", "0.2", "--json", "--out", "model.json")
    assert dsad("fit", name, *options).json() == dsad("fit", "a.csv", *options).json()
    assert dsad("predict", "model.json", name).out == dsad("predict", "model.json", "a.csv").out
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-200])
    assert f"{name}: cannot read" in dsad("fit", name, "--target", "y").error()


def test_each_file_of_an_archive_is_a_device(dsad, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", "Two sites")
        for seed, site in enumerate(["north", "south"]):
            archive.writestr(f"data/{site}.csv", frame(seed).to_csv(index=False))
    model = dsad("fit", "all.zip", "--target", "y", "--json").json()
    assert (model["devices"], model["rows"]) == (["north", "south"], 160)
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", bytes(2**25))
    assert "200 times" in dsad("fit", "bomb.zip", "--target", "y").error()


def test_stated_units_are_converted_or_refused(dsad, tmp_path):
    frame(0).rename(columns={"temp": "Air (°C)"}).to_csv(tmp_path / "a.csv", index=False)
    warm = frame(1).assign(temp=lambda data: 1.8 * data.temp + 32)
    warm.rename(columns={"temp": "Air (°F)"}).to_csv(tmp_path / "b.csv", index=False)
    options = ("--target", "y", "--rename", "air*=air", "--features", "air,rh")
    assert slopes(dsad("fit", "a.csv", "b.csv", *options, "--json", "--out", "model.json")) == {
        "air": 2,
        "rh": -0.5,
    }
    predicted = pd.read_csv(io.StringIO(dsad("predict", "model.json", "b.csv").out))
    np.testing.assert_allclose(predicted["y_q0.5"], warm.y, atol=0.5)
    warm.rename(columns={"temp": "Air (hPa)"}).to_csv(tmp_path / "b.csv", index=False)
    assert "'°C' in a.csv but in 'hPa' in b.csv" in dsad("fit", "a.csv", "b.csv", *options).error()


def test_long_format_of_several_sites_needs_the_device_column(dsad, tmp_path):
    sites = pd.concat(frame(seed).assign(site=site) for seed, site in enumerate("ab"))
    sites.melt(["time", "site"], var_name="_field", value_name="_value").to_csv(
        tmp_path / "a.csv", index=False
    )
    assert "--device-column 'site'" in dsad("fit", "a.csv", "--target", "y").error()
    outcome = dsad(
        "fit", "a.csv", "--target", "y", "--device-column", "site", "--features", "temp,rh", "--json"
    )
    assert (outcome.json()["rows"], slopes(outcome)) == (160, {"temp": 2, "rh": -0.5})


def test_a_log_with_a_line_for_each_quantity_is_joined(dsad, tmp_path):
    lines = (
        f"air,site=roof {name}={getattr(row, name)} {row.time.value + late}\n"
        for row in frame().itertuples()
        for name, late in (("temp", 0), ("rh", 10**9), ("y", 2 * 10**9))
    )
    (tmp_path / "a.lp").write_text("".join(lines))
    outcome = dsad("fit", "a.lp", "--target", "y", "--json")
    assert (outcome.json()["rows"], slopes(outcome)) == (80, {"temp": 2, "rh": -0.5})


def test_the_range_of_the_target_bounds_predictions_and_damaged_lines_keep_their_place(dsad, tmp_path):
    frame().to_csv(tmp_path / "a.csv", index=False)
    assert dsad("fit", "a.csv", "--target", "y", "--range", "y=0..", "--out", "model.json").code == 0
    (tmp_path / "new.csv").write_text("temp,rh\n" + "-50,60\n" * 10 + "1\n" + "-9999,60\n" + "20,60\n" * 10)
    predicted = pd.read_csv(io.StringIO(dsad("predict", "model.json", "new.csv").out), skip_blank_lines=False)
    np.testing.assert_allclose(predicted["y_q0.5"], [0] * 10 + [np.nan] * 2 + [10] * 10, atol=0.2)


def test_names_that_differ_by_a_unit_are_one_column_in_the_unit_of_the_models_name(dsad):
    frame(0).rename(columns={"temp": "Temp, °C"}).to_csv("a.csv", index=False)
    for seed in (1, 2):
        data = frame(seed).assign(temp=lambda data: data.temp * 1.8 + 32)
        data.rename(columns={"temp": "Temp (°F)"}).to_csv(f"b{seed}.csv", index=False)
    fit = ("fit", "a.csv", "b1.csv", "b2.csv", "--target", "y", "--json")
    assert slopes(dsad(*fit)) == {"Temp (°F)": 2 / 1.8, "rh": -0.5}
    assert slopes(dsad(*fit, "--features", "Temp [°C],rh")) == {"Temp [°C]": 2, "rh": -0.5}


def test_a_sheet_is_chosen_for_a_fit_and_for_a_prediction(dsad, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="openpyxl") as book:
        frame(rows=50).to_excel(book, sheet_name="May", index=False)
        frame(rows=60).to_excel(book, sheet_name="June", index=False)
    assert "sheet 'May' was read, and not 'June'" in dsad("fit", "a.xlsx", "--target", "y").err
    outcome = dsad("fit", "a.xlsx", "--target", "y", "--sheet", "June", "--json", "--out", "model.json")
    assert outcome.json()["rows"] == 60
    assert "Read: a.xlsx, sheet 'June'" in outcome.err
    assert len(dsad("predict", "model.json", "a.xlsx", "--sheet", "June").out.splitlines()) == 61


def test_a_fit_that_runs_out_of_memory_says_so_without_a_traceback(dsad, tmp_path, monkeypatch):
    frame().to_csv(tmp_path / "a.csv", index=False)
    monkeypatch.setattr("dsad_solver.admm.AutoAgent.absorb", lambda *given: bytes(2**62))
    outcome = dsad("fit", "a.csv", "--target", "y")
    assert "Error: there is not enough memory" in outcome.err
    assert "Traceback" not in outcome.err
