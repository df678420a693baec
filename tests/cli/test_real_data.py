"""The published sensor files, as they were saved, against the exact optima of their pooled rows."""

import json

import numpy as np
import pandas as pd
import pytest

from support.command import run
from support.outside import shared

# How pandas, the independent reader, takes each set of files.
READING = {
    "uci_air_quality": {"sep": ";", "decimal": ",", "na_values": [-200]},
    "ndbc_buoys": {
        "sep": r"\s+",
        "skiprows": [1],
        "na_values": {"WVHT": 99, "WSPD": 99, "GST": 99, "APD": 99, "PRES": 9999, "ATMP": 999},
    },
}


def load_case(name):
    case = json.loads(shared("reference/pooled_optima.json").read_text())[name]
    return case | {"name": name, "files": sorted(shared(case["data"]).iterdir())}


def fit_command(case, penalty="lasso"):
    flags = {"target": case["target"], "features": ",".join(case["features"]), "tau": case["tau"]}
    flags |= {"penalty": penalty, "lambda": case["lambda"], "na-values": case["na_values"]}
    return ["fit", *case["files"], "--json", *(f"--{name}={value}" for name, value in flags.items() if value)]


def assert_optimal(model, case):
    frames = [pd.read_csv(file, **READING.get(case["name"], {})) for file in case["files"]]
    rows = pd.concat(frame.rename(columns=str.strip) for frame in frames)
    rows = rows[[case["target"], *case["features"]]].dropna().to_numpy()
    y, x = rows[:, 0], rows[:, 1:]
    (fit,) = model["fits"]
    slopes = np.array([fit["coefficients"][name] for name in case["features"]])
    residuals = y - x @ slopes - fit["intercept"]
    loss = np.mean(residuals * (case["tau"] - (residuals < 0)))
    assert model["rows"] == len(rows) == case["rows"]
    assert fit["converged"]
    assert list(slopes == 0) == [case["coefficients"][name] == 0 for name in case["features"]]
    assert loss + case["lambda"] * x.std(axis=0) @ np.abs(slopes) == pytest.approx(
        case["objective"], rel=1e-5
    )


def test_beijing_as_twelve_processes():
    case = load_case("beijing")
    model = run(*fit_command(case), "--processes").json()
    assert len(model["devices"]) == 12
    assert model["rounds"] <= 200
    assert_optimal(model, case)


@pytest.mark.parametrize("name", ["beijing_ties", "gas_turbine", "uci_air_quality", "ndbc_buoys"])
def test_the_pooled_optimum_from_the_raw_files(dsad, name):
    case = load_case(name)
    assert_optimal(dsad(*fit_command(case)).json(), case)


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_beijing_converges_with_a_concave_penalty(dsad, penalty):
    assert dsad(*fit_command(load_case("beijing"), penalty)).json()["fits"][0]["converged"]
