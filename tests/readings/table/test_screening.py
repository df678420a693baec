from dataclasses import replace

import numpy as np
import pytest

from dsad_model.settings import ModelConfig
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times

RNG = np.random.default_rng(0)
AIR = RNG.normal(15, 5, 300).round(1)
HEAVY_TAILS = {
    "rain": lambda rng, rows: np.round(rng.gamma(0.4, 3, rows) * (rng.random(rows) < 0.05), 1),
    "dust": lambda rng, rows: rng.lognormal(3, 1.5, rows),
    "cauchy": lambda rng, rows: rng.standard_cauchy(rows),
    "indicator": lambda rng, rows: 1.0 * (rng.random(rows) < 0.01),
    "switched off": lambda rng, rows: rng.normal(500, 2, rows) * (rng.random(rows) < 0.7),
    "pressure": lambda rng, rows: np.append(rng.integers(1000, 1030, rows), 999),
    "saturated": lambda rng, rows: rng.lognormal(5, 1, rows).round().clip(max=999),
}


def screened(x, y=None, **options):
    table = Table.from_arrays("a.csv", {"x": x, "y": np.resize(AIR, len(x)) if y is None else y})
    return cleaned(table, ModelConfig.parse({"target": "y", **options}))


@pytest.mark.parametrize("rows", [60, 400, 20_000])
@pytest.mark.parametrize("kind", HEAVY_TAILS)
def test_sound_heavy_tails_stay(kind, rows):
    for seed in range(20):
        assert not screened(HEAVY_TAILS[kind](np.random.default_rng(seed), rows)).warnings


@pytest.mark.parametrize("count", [1, 700])
@pytest.mark.parametrize("marker", [-9999, -200, 99.9, 999, 3276.7, 65535, 4294967295, 9.97e36])
def test_a_marker_is_missing_in_any_column_however_often(marker, count):
    values = np.append(AIR, [marker] * count)
    table = screened(values, values)
    assert [column.missing.sum() for column in table.columns.values()] == [count, count]
    assert f"{marker:.10g} in 'x' (" in table.warnings[0]
    assert "row 301" in table.warnings[0]


def test_a_wild_value_leaves_a_feature_but_not_the_target():
    values = np.append(AIR, [4000.3, -7123.0])
    table = screened(values, values)
    assert [column.missing.sum() for column in table.columns.values()] == [2, 0]


def test_no_screen_and_range_decide_otherwise():
    values = np.append(AIR, [-9999, 45])
    kept = screened(values, no_screen=True)
    assert not kept.column("x").missing.any()
    assert "used as they are" in kept.warnings[0]
    assert screened(values, range="x=-10000..40").column("x").cells()[-2:] == [-9999, None]


@pytest.mark.parametrize(
    ("times", "rows"),
    [([1, 2, 3, 4, 3, 4, 5], 5), ([1, 1, 1, 1, 1, 1, 1], 7)],
    ids=["overlap", "coarse clock"],
)
def test_a_reading_counts_once_if_its_time_identifies_it(times, rows):
    own = Times(np.array(times, float), np.zeros(7, np.float32), np.ones(7, bool))
    table = Table.from_arrays("a", {"y": [1, 2, 3, 4, 3, 4, 5], "RECORD": [7, 8, 9, 10, 1, 2, 3]})
    assert cleaned(replace(table, times=own), ModelConfig(target="y")).rows == rows


@pytest.mark.parametrize("codes", [[85], [-40], [254, 255], [-55, 125]])
def test_an_error_code_that_recurs_apart_from_the_readings_is_missing(codes):
    values = np.append(AIR, codes * 6)
    table = screened(values, values)
    assert [column.missing.sum() for column in table.columns.values()] == [6 * len(codes)] * 2
    assert table.column("x").markers == tuple(sorted(codes))


@pytest.mark.parametrize(
    "values",
    [
        [*AIR, 85, 85],
        [*AIR, *[32] * 9],
        [*AIR, 85.1, 85.4, 84.7, 86],
        [*(AIR + 200), *[0] * 9],
        [*AIR, *[85] * 200],
    ],
    ids=["twice", "saturated", "varying", "off", "a state"],
)
def test_other_values_at_the_edge_stay(values):
    assert not screened(np.array(values)).warnings


@pytest.mark.parametrize(
    ("levels", "odd", "is_code"),
    [
        (range(18, 26), -50, True),
        (range(18, 26), 85, True),
        (range(3), -40, True),
        (range(2), -1, False),
        (range(3), 100, False),
        (range(18, 26), 40, False),
    ],
)
def test_among_few_different_values_a_code_must_lie_far_away(levels, odd, is_code):
    values = np.array([*levels] * 60 + [odd] * 6, float)
    assert screened(values, values).column("y").missing.sum() == 6 * is_code


HOURS = np.arange(60 * 24)
STANDBY = RNG.gamma(9, 0.005, len(HOURS)).round(3)
SPELLS = np.repeat(RNG.random(len(HOURS) // 4) < 0.04, 4)
BY_CHANCE = RNG.random(len(HOURS)) < 0.04


@pytest.mark.parametrize(
    "values",
    [
        np.where(np.isin(HOURS % 24, [1, 2, 3]), 7.2, STANDBY),
        np.where(HOURS % 24 == 5, 2000, 1000 * STANDBY),
        np.where(HOURS % 168 == 5, 11, STANDBY),
        np.where(SPELLS, 750, 200 + 100 * STANDBY),
        np.where(BY_CHANCE, 1.8, STANDBY),
        np.where(SPELLS, 7.4, np.where(HOURS % 24 == 2, 3.7, STANDBY)),
        np.where(np.isin(HOURS % 24, [18, 19]), -5, STANDBY),
        np.where(HOURS % 24 < 3, 255, 100 * STANDBY),
    ],
    ids=["charger", "timer", "weekly", "pump", "thermostat", "two rates", "battery", "like a code"],
)
def test_a_load_that_always_draws_the_same_is_a_reading(values):
    assert not screened(values, values).warnings


@pytest.mark.parametrize(
    ("rows", "code"), [(BY_CHANCE, 200), (HOURS % 50 == 0, 70), (SPELLS, 85), (SPELLS, 255), (SPELLS, -40)]
)
def test_an_error_code_that_comes_again_and_again_is_no_load(rows, code):
    values = np.where(rows, code, np.resize(AIR, len(rows)))
    assert np.array_equal(screened(values, values).column("y").missing, rows)
