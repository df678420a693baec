"""The detector, on made-up readings whose episodes are known."""

from dataclasses import replace

import numpy as np
import pytest

from dsad_model.prediction.episodes.detector import Detector
from dsad_model.prediction.episodes.evidence import Evidence
from dsad_model.prediction.episodes.words import described
from support.samples.meters import DAY, HOUR, at, during, office


def evidence(columns, weather=(), **more):
    times, known = (
        columns["time"],
        np.reshape([columns[name] for name in weather], (-1, len(columns["time"]))),
    )
    return Evidence(times, times, columns["load"], known.T, **more).take(~np.isnan(columns["load"]))


def found(*given, **more):
    return Detector().after(evidence(*given, **more)).episodes


def errors(values):
    """Of a model, in rows without a time."""
    rows = np.arange(1.0, len(values) + 1)
    return Evidence(rows, np.nan * rows, values, np.zeros((len(values), 1)), spread=1.0)


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_meter_has_none(seed):
    assert found(office(100, seed)) == ()


@pytest.mark.parametrize(("size", "per_hour"), [(8, 1), (-8, 1), (8, 6)])
def test_a_shift_is_one_episode_with_its_start_end_and_size(size, per_hour):
    meter = office(per_hour=per_hour)
    meter["load"] += size * during(meter, 42.5, 47.5)
    [episode] = found(meter)
    assert (episode.start, episode.end) == pytest.approx((at(42.5), at(47.5)), abs=6 * HOUR, rel=0)
    assert at(42.5) <= episode.raised < at(43.5)
    assert episode.size == pytest.approx(size, abs=1)
    assert (episode.kind, episode.outcome, episode.drift) == ("shift", "over", "high" if size > 0 else "low")


def test_a_load_that_is_left_on_at_night_is_one_episode():
    meter = office()
    meter["load"] += 6 * during(meter, 42, 51) * (meter["time"] % DAY < 5 * HOUR)
    [episode] = found(meter)
    assert episode.raised < at(45)
    assert (episode.start, episode.end) == pytest.approx((at(42), at(50.2)), abs=1.5 * DAY, rel=0)


@pytest.mark.parametrize("per_hour", [1, 12])
def test_one_extreme_reading_is_raised_at_once_and_is_no_drift(per_hour):
    meter = office(50, per_hour=per_hour)
    meter["load"][row := 45 * 24 * per_hour + 1] += 60
    whole, time = evidence(meter), meter["time"][row]
    detector = Detector().after(whole.take(slice(row + 1)))
    assert (detector.open.raised, detector.drift) == (time, None)
    [episode] = detector.after(whole).episodes
    assert (episode.kind, episode.start, episode.end) == ("spike", time, time)
    assert episode.size == pytest.approx(60, abs=4)


def test_a_new_normal_ends_an_episode_and_the_next_is_measured_from_it():
    meter = office(90)
    meter["load"] += 10 * during(meter, 35, 90) + 8 * during(meter, 75, 80)
    first, second = found(meter)
    assert (first.outcome, second.outcome) == ("new_normal", "over")
    assert first.end == pytest.approx(at(49), abs=DAY, rel=0)
    assert second.size == pytest.approx(8, abs=1)


def test_a_frost_is_an_episode_only_to_a_model_that_lacks_the_weather():
    meter = office(heating=1.0)
    frost = 14 * during(meter, 50, 54)
    meter |= {"temp": meter["temp"] - frost, "load": meter["load"] + frost}
    assert (len(found(meter)), found(meter, ["temp"])) == (1, ())
    meter["temp"][during(meter, 58, 70)] = np.nan  # nor does a dead thermometer end the watch
    meter["load"] += 15 * during(meter, 62, 66)
    assert len(found(meter, ["temp"])) == 1


def test_a_forecast_leaves_to_its_neighbours_what_they_share():
    meters = [office(seed=seed, heating=1.0) for seed in range(3)]
    for each in meters:  # one weather, which no feature measures
        each["load"] += each["temp"] - meters[0]["temp"] + 14 * during(each, 50, 54)
    own, heard = meters[0], {"b": meters[1]["load"], "c": meters[2]["load"]}
    assert (len(found(own)), found(own, neighbours=heard)) == (1, ())
    own["load"] += 15 * during(own, 62, 66)
    assert [each.against for each in found(own, neighbours=heard)] == ["neighbours"]


def test_holidays_are_days_off():
    meter = office()
    meter["load"][during(meter, 43, 46)] = np.random.default_rng(1).normal(20, 1, 72)
    assert (len(found(meter)), found(meter, holidays=("2024-02-13", "2024-02-14", "2024-02-15"))) == (1, ())


def test_the_batches_do_not_matter():
    meter = office(40, per_hour=2)
    meter["load"] += 8 * during(meter, 30, 34)
    whole, detector = evidence(meter), Detector()
    for end in [*range(28 * 48, len(whole.moments), 7), None]:
        detector = detector.after(whole.take(slice(end)))
    assert len(detector.episodes) == 1
    assert detector == Detector().after(whole)


def test_fewer_false_alarms_take_more_evidence():
    meter = office()
    meter["load"] += 3.5 * during(meter, 42, 47)
    assert [len(Detector().after(evidence(meter), rate).episodes) for rate in (0.5, 0.01)] == [1, 0]


def test_a_constant_meter_a_daily_one_and_one_with_outages():
    meter = office()
    meter["load"] = 5.0 + during(meter, 40, 44)
    assert [(each.start, each.size, each.outcome) for each in found(meter)] == [(at(40), 1, "over")]
    daily = {name: values[12::24] for name, values in office(300).items()}
    daily["load"] += 20 * during(daily, 200, 220)
    assert [each.start for each in found(daily)] == [pytest.approx(at(200.5), abs=DAY, rel=0)]
    meter = office(250)
    meter["load"][during(meter, 30, 40) | during(meter, 60, 200)] = np.nan
    assert found(meter) == ()


def test_an_episode_does_not_outlive_all_that_came_before_it():
    meter = office()
    meter["load"] += 8 * during(meter, 42, 70)
    whole = evidence(meter)
    detector = Detector().after(whole.take(whole.moments < at(45)))
    assert detector.after(whole.take(whole.moments > at(44))).episodes[0].outcome == "new_normal"


@pytest.mark.parametrize(("shift", "spread"), [(0, 1), (0.15, 1), (0, 1.1), (0, 0.85)])
def test_healthy_devices_are_never_flagged_although_no_model_is_exact(shift, spread):
    assert Detector().after(errors(np.random.default_rng(0).normal(shift, spread, 4_000))).episodes == ()


@pytest.mark.parametrize(
    ("shift", "spread", "kinds", "within"),
    [
        (3, 1, {"high"}, 30),
        (-3, 1, {"low"}, 30),
        (1, 1, {"high"}, 300),
        (0, 3, {"noisy", "high", "low"}, 150),
        (0, 0.01, {"quiet"}, 300),
    ],
)
def test_drift_from_a_model_is_flagged_soon_and_clears_after_a_repair(shift, spread, kinds, within):
    for seed in range(4):
        values = np.random.default_rng(seed).normal(size=1_300)
        values[500:900] = shift + spread * values[500:900]
        sound = Detector().after(errors(values[:500]))
        drifting = sound.after(errors(values[: 500 + within]))
        assert drifting.drift.drift in kinds
        assert drifting.after(errors(values)).open is None


def test_the_words():
    meter = office(45)
    meter["load"] += 8 * during(meter, 42 + 14 / 24, 45)
    episode = replace(found(meter)[0], start=at(42) + 13 * HOUR, size=8.04)
    assert described(episode, "load", "kW", "Europe/Oslo") == (
        "load has been 8 kW above normal since Monday 12 February 14:00"
    )
    assert described(
        replace(episode, outcome="new_normal", size=-1234.0, direction="low"), "y", None, None
    ) == ("y has been 1200 below normal since Monday 12 February 13:00 UTC, and that is now the new normal")
