"""A broken device or stretch is named and left out. One that only differs is kept."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from dsad import fit_network
from dsad.simulator import simulate
from dsad_fit.soundness.quarantine import Examination
from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times
from dsad_service.topology import shape_edges
from support.samples.stations import FAULTS, ROWS, SOUND, TAU, broken, loss, station
from support.samples.tables import mean_pinball


def fit(stations, **options):
    tables = {f"d{at}": Table.from_arrays(f"d{at}", columns) for at, columns in enumerate(stations)}
    config = ModelConfig.parse({"target": "y", "tau": TAU, "penalty": "none", "tol": 1e-4} | options)
    return simulate(tables, shape_edges("complete", list(tables)), config)


@pytest.fixture(scope="module")
def best():
    return loss(fit(SOUND))


OTHER_UNITS = ["y is about 10 times", "y is about 1/10 of", "y is about 500 above"]
SPANS = {"all": slice(None), "midway": slice(450, None), "over": slice(200, 500)}


@pytest.mark.parametrize(
    ("cause", "rows"),
    [
        pytest.param(cause, rows, id=f"{cause}-{span}")
        for cause in FAULTS
        for span, rows in SPANS.items()
        if not (cause in OTHER_UNITS and span == "all")
    ],
)
def test_a_fault_is_named_and_does_no_harm(best, cause, rows):
    model = fit([*SOUND, broken(FAULTS[cause], rows)])
    assert list(model.quarantined) == ["d5"]
    assert cause in model.quarantined["d5"].replace("510", "500")
    assert any("'d5' is quarantined" in warning for warning in model.warnings)
    assert model.recovered == (["d5"] if rows.stop else [])
    assert model.dropped["quarantined"] <= len(range(ROWS)[rows]) + 20
    assert loss(model) < 1.02 * best


@pytest.mark.parametrize("cause", OTHER_UNITS)
def test_a_target_that_was_always_in_another_unit_is_named_and_served_in_that_unit(best, cause):
    model, later = fit([*SOUND, broken(FAULTS[cause])]), station(99)
    assert model.quarantined == {}
    assert any(f"'d5', {cause}" in each and "another unit" in each for each in model.warnings)
    assert loss(model.for_device("d0")) < 1.05 * best
    own, width = FAULTS[cause](later)["y"], np.ptp(FAULTS[cause](later)["y"]) / np.ptp(later["y"])
    assert mean_pinball(own, model.predict(later, "d5"), TAU) < 2 * width * best


@pytest.mark.parametrize("column", ["co", "temp", "wind", "y"])
@pytest.mark.parametrize("gain", [0.4, 2.5])
def test_a_drifting_gain_is_no_swap(column, gain):
    drifting = broken(lambda s: {column: s[column] * np.geomspace(1, gain, ROWS)})
    assert fit([*SOUND, drifting]).quarantined == {}


def test_a_feature_that_is_repaired_late_loses_the_rows_before():
    model = fit([*SOUND, broken(FAULTS["co is about 1,000 times"], slice(750))])
    assert (model.recovered, model.dropped["quarantined"]) == (["d5"], 750)


@pytest.mark.parametrize("first", ["y is about 500 above", "y is about 10 times"])
@pytest.mark.parametrize("second", ["y is stuck at 7", "y is about 1/10 of"])
def test_two_faults_of_one_column_are_both_set_aside(best, first, second):
    columns = broken(FAULTS[first], slice(200, 350))
    columns["y"][600:750] = FAULTS[second](columns)["y"][600:750]
    model = fit([*SOUND, columns])
    assert list(model.quarantined) == ["d5"]
    assert model.dropped["quarantined"] == pytest.approx(300, abs=20)
    assert loss(model) < 1.02 * best


@pytest.mark.parametrize(("value", "is_fault"), [(7.0, True), (0.0, False)])
def test_rests_at_zero_excuse_no_run_of_another_value(value, is_fault):
    is_night = np.arange(ROWS) % 24 < 14
    *sound, last = (each | {"y": np.where(is_night, 0.0, each["y"])} for each in map(station, range(6)))
    last["y"][500:620] = value
    model = fit([*sound, last])
    assert list(model.quarantined) == ["d5"] * is_fault
    assert all(text.startswith("y is stuck at 7 (120 of 900") for text in model.quarantined.values())


def test_one_long_spell_at_the_others_floor_is_no_stuck_value():
    *sound, last = map(station, range(6))
    floor = min(each["y"].min() for each in (*sound, last))
    for each in sound:
        each["y"] = np.where(np.arange(ROWS) % 100 < 14, floor, each["y"])
    last["y"][500:620], last["y"][[10, 11, 20, 21]] = floor, last["y"][0]
    assert not any("stuck" in text for text in fit([*sound, last]).quarantined.values())


@pytest.mark.parametrize("rows", [slice(None), slice(450, None)], ids=["all", "midway"])
def test_columns_with_like_values_are_found_swapped_by_their_steps(rows):
    def with_water(columns, seed):
        water = lfilter([0.141], [1, -0.99], np.random.default_rng([seed, 1]).normal(size=ROWS))
        return columns | {"water": 5 + water}

    *sound, last = (with_water(station(seed), seed) for seed in range(6))
    last["wind"][rows], last["water"][rows] = last["water"][rows].copy(), last["wind"][rows].copy()
    model = fit([*sound, last])
    assert list(model.quarantined) == ["d5"]
    assert "wind and water seem to be swapped" in model.quarantined["d5"]
    assert model.dropped["quarantined"] == pytest.approx(len(range(ROWS)[rows]), abs=20)


def test_sites_that_differ_in_every_column_are_not_taken_for_swapped():
    random = np.random.default_rng(0)

    def site():
        x = random.normal(size=(5, ROWS)) * np.exp(random.normal(np.arange(5) / 4, 0.3))[:, None]
        return dict(zip("abcde", x, strict=True)) | {"y": x[0] + random.normal(size=ROWS)}

    assert [fit([site() for _ in range(8)], tau=0.5).quarantined for _ in range(6)] == [{}] * 6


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


@pytest.mark.parametrize(("effect", "set_aside"), [(0, []), (10, ["d5"])], ids=["harmless", "misleading"])
def test_a_feature_six_times_too_large_is_a_fault_only_if_it_misleads(effect, set_aside):
    def with_dust(seed, factor=1):
        columns, dust = station(seed), np.random.default_rng([seed, 2]).normal(size=ROWS)
        return columns | {"y": columns["y"] + effect * dust, "dust": factor * dust}

    assert list(fit([*map(with_dust, range(5)), with_dust(5, factor=6)]).quarantined) == set_aside


def test_a_storm_that_hits_everyone_stays():
    storm = 1 + 20 * (np.abs(np.arange(ROWS) - 500) < 60)
    assert fit([each | {"y": each["y"] * storm} for each in SOUND]).quarantined == {}


@pytest.mark.parametrize("each", [1, 2])
def test_with_no_majority_all_are_kept_with_a_warning(each):
    model = fit([*SOUND[:each], *[broken(FAULTS["co is about 1,000 times"])] * each])
    assert model.rows == 2 * each * ROWS
    assert any("no majority" in warning and "'co'" in warning for warning in model.warnings)


def test_arrays_only_get_the_warning():
    stations = [*SOUND, broken(FAULTS["y is about 10 times"], slice(450, None))]
    model = fit_network([each["co"][:, None] for each in stations], [each["y"] for each in stations]).model
    assert (model.rows, model.quarantined) == (6 * ROWS, {})
    assert any("'5' looks faulty" in warning for warning in model.warnings)


def test_arrays_of_unequal_devices_stay_pooled_with_a_warning():
    stations = [*SOUND, broken(FAULTS["y is about 10 times"])]
    model = fit_network([each["co"][:, None] for each in stations], [each["y"] for each in stations]).model
    assert (model.has_unequal_devices, model.corrections) == (False, {})
    assert any("'5' is unlike the others" in warning for warning in model.warnings)


def test_devices_that_only_meet_other_features_stay_pooled():
    assert not fit([station(seed, dirt) for seed, dirt in enumerate([1, 2, 4, 8])]).has_unequal_devices


def test_a_run_of_null_targets_is_told():
    model = fit([*SOUND, broken(lambda s: {"y": s["y"] * np.nan}, slice(500, None))])
    assert any("'d5' has had no 'y' in its last 400 rows" in warning for warning in model.warnings)


@pytest.mark.parametrize(
    ("rows", "matters"), [(slice(500, 600), False), (slice(500, 900), True), (slice(9_500, 9_600), True)]
)
def test_a_short_fault_of_long_ago_calls_for_no_full_fit(rows, matters):
    sound = Examination(Table.empty("a"), np.ones(10_000, np.bool_))
    is_used = sound.is_used.copy()
    is_used[rows] = False
    faulty = Examination(sound.table, is_used, columns=("y",), until=1.0)
    assert (faulty.outline != sound.outline) == matters
