"""Curves and importances, as a device's own model shows them."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from dsad.report.excerpt import effects_in, excerpts
from dsad.simulator import simulate
from dsad_model.effects import effects_of
from dsad_model.prediction.rhythms import _profile
from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times
from support.samples.meters import office


def effects(target_of, sizes, device, **options):
    tables = {}
    for name, size in sizes.items():
        random = np.random.default_rng(ord(name))
        x = random.normal(size=400)
        y = size * (10 + target_of(x) + random.normal(0, 0.1, 400))
        tables[name] = Table.from_arrays(name, {"x": x, "y": y})
    names = list(sizes)
    config = ModelConfig.parse({"target": "y", "penalty": "none", **options})
    model = simulate(tables, list(pairwise(names)), config)
    return {effect.name: effect for effect in effects_of(model.for_device(device))}


def test_a_large_device_has_its_importance_and_its_axis_in_its_own_units():
    found = effects(lambda x: np.roll(x, 1), {"a": 1, "b": 1, "c": 50}, "c", terms="auto", horizon="1")
    assert found["x"].importance[0] == pytest.approx(50, rel=0.2)
    found = effects(
        lambda x: np.convolve(x, [0.4] * 6, "same"), {"a": 1, "b": 1, "c": 50}, "c", terms="auto", horizon="1"
    )
    assert np.mean(found["y"].x) == pytest.approx(500, rel=0.1)


@pytest.mark.parametrize(("earlier", "has_curve"), [(-1, False), (1, True)])
def test_a_feature_that_acts_through_its_changes_has_no_curve(earlier, has_curve):
    found = effects(lambda x: x + earlier * np.roll(x, 1), {"a": 1}, "a", terms="linear,lag(x,1)")["x"]
    assert (found.importance[0], found.has_curve) == (pytest.approx(2**0.5, rel=0.1), has_curve)


@pytest.mark.parametrize("horizon", ["24h", "1h", None])
def test_a_rhythm_counts_for_the_clock_and_a_wandering_level_does_not(horizon):
    def found(load):
        times = Times(meter["time"], np.zeros(len(load), np.float32), np.ones(len(load), np.bool_))
        tables = {"a": replace(Table.from_arrays("a", {"load": load, "temp": meter["temp"]}), times=times)}
        config = ModelConfig.parse({"target": "load", "terms": "auto", "horizon": horizon})
        model = simulate(tables, [], config)
        return {each.name: each for each in effects_in(model, excerpts(model, tables, config))}

    meter = office(42)
    by_hour = meter["load"].reshape(-1, 24).mean(axis=0)
    day = (effects := found(meter["load"]))["cycle(day)"]
    assert next(iter(effects)) == "cycle(day)"
    assert day.importance[0] == pytest.approx(by_hour.std(), rel=0.25)
    assert np.corrcoef(day.curves[0][:48:2], by_hour)[0, 1] > 0.9
    wandering = found(np.cumsum(np.random.default_rng(0).normal(size=42 * 24)))
    assert next(iter(wandering), None) != "cycle(day)"


def test_weather_that_comes_and_goes_is_seldom_a_weekly_rhythm():
    hours, found = np.arange(8 * 168), 0
    for seed in range(100):
        spells = np.convolve(
            np.random.default_rng(seed).normal(size=9 * 168), 0.97 ** np.arange(169), "valid"
        )
        found += _profile(spells, hours % 168, 168, hours // 168 % 2 == 0)[1] > 0.01 * spells.var()
    assert found <= 15
