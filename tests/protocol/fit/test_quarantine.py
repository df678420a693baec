"""A broken device or stretch is named and left out. One that only differs is kept."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from dsad import fit_network
from dsad.simulator import simulate
from dsad_data.table.table import Table
from dsad_data.times.times import Times
from dsad_protocol.config.model import ModelConfig
from dsad_protocol.config.topology import shape_edges
from support.tables import mean_pinball

ROWS, TAU = 900, [0.1, 0.9]


def station(seed, dirt=1.0):
    random = np.random.default_rng(seed)
    a, b, c = lfilter([0.6], [1, -0.8], random.normal(size=(3, ROWS)))
    co, temp, wind = dirt * 900 * np.exp(0.4 * a), 12 + 6 * b, 5 + c
    return {
        "co": co,
        "temp": temp,
        "wind": wind,
        "y": 0.05 * co - temp - 4 * wind + 50 + 3 * random.normal(size=ROWS),
    }


def fit(stations, **options):
    tables = {f"d{at}": Table.from_arrays(f"d{at}", columns) for at, columns in enumerate(stations)}
    config = ModelConfig.parse({"target": "y", "tau": TAU, "penalty": "none", "tol": 1e-4} | options)
    return simulate(tables, shape_edges("complete", list(tables)), config)


def broken(change, rows=slice(None)):
    columns = station(5)
    for name, values in change(station(5)).items():
        columns[name][rows] = values[rows]
    return columns


def loss(model):
    later = station(99)
    return mean_pinball(later["y"], model.predict(later), TAU)


SOUND = [station(seed) for seed in range(5)]
FAULTS = {
    "co is about 1,000 times": lambda s: {"co": s["co"] * 1000},
    "co is about 1/1,000 of": lambda s: {"co": s["co"] / 1000},
    "y is about 10 times": lambda s: {"y": s["y"] * 10},
    "y is about 1/10 of": lambda s: {"y": s["y"] / 10},
    "co is about 1/10 of": lambda s: {"co": s["co"] / 10},
    "temp looks like °F": lambda s: {"temp": 1.8 * s["temp"] + 32},
    "y is about 500 above": lambda s: {"y": s["y"] + 500},
    "y is stuck at 7": lambda s: {"y": s["y"] * 0 + 7},
    "as kelvin is from °C": lambda s: {"temp": s["temp"] + 273.15},
    "y drops to 0": lambda s: {"y": s["y"] * (np.arange(ROWS) % 3 > 0)},
    "temp and wind seem to be swapped": lambda s: {"temp": s["wind"], "wind": s["temp"]},
}


@pytest.fixture(scope="module")
def best():
    return loss(fit(SOUND))


@pytest.mark.parametrize(
    "rows", [slice(None), slice(450, None), slice(200, 500)], ids=["all", "midway", "over"]
)
@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named_and_does_no_harm(best, cause, rows):
    model = fit([*SOUND, broken(FAULTS[cause], rows)])
    assert list(model.quarantined) == ["d5"]
    assert cause in model.quarantined["d5"]
    assert any("'d5' is quarantined" in warning for warning in model.warnings)
    assert model.recovered == (["d5"] if rows.stop else [])
    assert model.dropped["quarantined"] <= len(range(ROWS)[rows]) + 20
    assert loss(model) < 1.02 * best


def test_twins_that_keep_an_order_are_found_swapped():
    def with_gusts(columns, seed):
        return columns | {"gust": columns["wind"] + np.random.default_rng(seed).exponential(0.4, ROWS)}

    *sound, last = (with_gusts(station(seed), seed) for seed in range(6))
    model = fit([*sound, last | {"wind": last["gust"], "gust": last["wind"]}])
    assert model.quarantined == {"d5": "wind and gust seem to be swapped (900 of 900 rows)"}


@pytest.mark.parametrize(("hours_apart", "set_aside"), [(0, ["d2"]), (2 * ROWS, [])])
def test_warmer_readings_are_a_fault_only_in_the_same_season(hours_apart, set_aside):
    def in_season(at, columns):
        hours = hours_apart * at + np.arange(ROWS)
        times = replace(Times.of_arrival(ROWS, 1.7e9 + 3600.0 * hours), is_own=np.ones(ROWS, bool))
        temp = 1.8 * columns["temp"] + 32 if at == 2 else columns["temp"]
        return replace(Table.from_arrays(f"d{at}", columns | {"temp": temp}), times=times)

    tables = {f"d{at}": in_season(at, columns) for at, columns in enumerate(SOUND)}
    config = ModelConfig.parse({"target": "y", "penalty": "none", "tol": 1e-4})
    assert list(simulate(tables, shape_edges("complete", list(tables)), config).quarantined) == set_aside


def test_knots_are_placed_without_the_fault():
    faulty = broken(FAULTS["co is about 1,000 times"])
    assert fit([*SOUND, faulty], terms="s(co)").terms == fit(SOUND, terms="s(co)").terms


@pytest.mark.parametrize(
    "odd",
    [
        station(5, dirt=12),
        broken(lambda s: {"y": s["y"] + 25}),
        broken(lambda s: {"y": s["y"] + 12 * np.sin(np.arange(ROWS) ** 2)}),
    ],
    ids=["dirtier", "offset", "noisier"],
)
def test_different_is_not_broken(odd):
    assert fit([*SOUND, odd]).quarantined == {}


def test_a_storm_that_hits_everyone_stays():
    storm = 1 + 20 * (np.abs(np.arange(ROWS) - 500) < 60)
    assert fit([each | {"y": each["y"] * storm} for each in SOUND]).quarantined == {}


@pytest.mark.parametrize("each", [1, 2])
def test_with_no_majority_all_are_kept_with_a_warning(each):
    model = fit([*SOUND[:each], *[broken(FAULTS["co is about 1,000 times"])] * each])
    assert model.rows == 2 * each * ROWS
    assert any("no majority" in warning and "'co'" in warning for warning in model.warnings)


def test_arrays_only_get_the_warning():
    stations = [*SOUND, broken(FAULTS["y is about 10 times"])]
    model = fit_network([each["co"][:, None] for each in stations], [each["y"] for each in stations]).model
    assert (model.rows, model.quarantined) == (6 * ROWS, {})
    assert any("'5' looks faulty" in warning for warning in model.warnings)


def test_a_run_of_null_targets_is_told():
    model = fit([*SOUND, broken(lambda s: {"y": s["y"] * np.nan}, slice(500, None))])
    assert any("'d5' has had no 'y' in its last 400 rows" in warning for warning in model.warnings)
