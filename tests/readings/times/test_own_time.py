"""What a device's stamps and values tell of its clock, and of how its log is kept."""

from zoneinfo import ZoneInfo

import holidays
import numpy as np
import pandas as pd
import pytest

from dsad_errors import InputError
from dsad_fit.pace import horizons_in
from dsad_readings.settings import DataConfig
from dsad_readings.table.directions import wraps_around
from dsad_readings.times.cadence import cadence_of
from dsad_readings.times.durations import DAY, HOUR, MINUTE
from dsad_readings.times.holidays import check_holidays, holidays_around
from dsad_readings.times.times import Times
from dsad_readings.times.wrong_clocks import stray_stamps
from dsad_readings.times.zones import offsets_at, offsets_of, utc_offsets, zone_shown

START = pd.Timestamp("2024-06-08").timestamp()
HOURS = START + HOUR * np.arange(35 * 24.0)


def times_of(instants, offsets=0.0, column="time"):
    offsets = np.full(len(instants), offsets, np.float32)
    return Times(instants + offsets, offsets, np.ones(len(instants), bool), (column,))


@pytest.mark.parametrize("zone", ["Europe/London", "America/St_Johns", "Australia/Adelaide", "Africa/Cairo"])
def test_a_zone_is_told_by_its_offsets_which_change_on_the_minute(zone):
    instants = START + 15 * MINUTE * np.arange(96 * 366)
    offsets = utc_offsets(instants, ZoneInfo(zone))
    assert (offsets_at(instants, zone) == offsets).all()
    wall = instants + offsets
    assert ((offsets_of(wall, zone) == offsets) | (offsets_of(wall, zone, True) == offsets)).all()
    assert zone_shown(times_of(instants, offsets)) == zone


def test_an_offset_that_never_changes_is_the_usual_zones_or_fixed():
    assert zone_shown(times_of(HOURS, 2 * HOUR)) == "+02:00"
    assert zone_shown(times_of(HOURS, 2 * HOUR), "Europe/Oslo") == "Europe/Oslo"
    assert zone_shown(times_of(HOURS, -5 * HOUR), "Europe/Oslo") == "-05:00"
    assert zone_shown(times_of(HOURS)) is None


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("step", [MINUTE, HOUR, DAY])
@pytest.mark.parametrize(
    ("row", "shift"),
    [
        *(
            (row, pd.DateOffset(**{unit: by}))
            for row in (0, 1, 400, -2, -1)
            for unit in ("months", "years")
            for by in (1, -1)
        ),
        *((row, pd.DateOffset(days=by)) for row in (1, 400, -2) for by in (10, -3)),
    ],
)
def test_one_mistyped_date_is_found(way, step, row, shift):
    instants = START + step * np.arange(840.0)
    instants[row] = (pd.Timestamp(instants[row], unit="s") + shift).timestamp()
    assert np.flatnonzero(stray_stamps(instants[::way])[::way]).tolist() == [row % 840]


@pytest.mark.parametrize(
    "instants",
    [
        np.r_[HOURS[:300], HOURS[700:]],
        *(np.r_[HOURS, HOURS[-1] + DAY * days + extra] for days in (1, 10, 14, 45) for extra in (0, HOUR)),
        np.r_[HOURS, HOURS[-1] + 29 * DAY + 5 * HOUR],
        np.r_[HOURS[0] - 400 * DAY, HOURS],
        np.r_[HOURS[:100], HOURS[101:500], HOURS[100], HOURS[500:]],  # a reading came late
        np.r_[HOURS[:500], HOURS[100], HOURS[500:]],  # or twice
        np.r_[HOURS[:400], HOURS[800:] + 90 * DAY, HOURS[400:800]],  # files in the wrong order
        np.r_[HOURS, HOURS],
        np.random.default_rng(0).permutation(HOURS),
    ],
)
def test_real_gaps_and_late_readings_are_believed(instants):
    assert not stray_stamps(instants).any()


@pytest.mark.parametrize("shift", [pd.DateOffset(months=1), pd.DateOffset(years=-2)])
def test_a_mistyped_date_is_found_after_sorting(shift):
    typo = (pd.Timestamp(HOURS[400], unit="s") + shift).timestamp()
    instants = np.sort(np.r_[np.delete(HOURS, [77, 400]), typo])
    assert instants[stray_stamps(instants)].tolist() == [typo]


def logs():
    """Quarter-hourly values of several kinds."""
    random, instants = np.random.default_rng(3), START + 15 * MINUTE * np.arange(96 * 30)
    wave, noise = np.sin(instants / DAY * 2 * np.pi), random.normal(size=len(instants))
    return instants, {
        "solar": (3000 * wave.clip(0) * (1 + noise / 20)).round(),
        "room": (2 * (20 + 2 * wave + noise / 10)).round() / 2,
        "switch": 1.0 * (wave + noise / 20 > 0.3),
        "meter": np.cumsum(1 + wave).round(-1),
        "load": 50 + 20 * wave + noise,
    }


@pytest.mark.parametrize("kind", ["solar", "room", "switch", "meter"])
def test_a_log_written_on_change_holds_but_not_through_an_outage(kind):
    instants, values = logs()
    is_logged = np.diff(values[kind], prepend=np.nan) != 0
    is_logged[1000:1700] = False
    times = times_of(instants[is_logged])
    cadence = cadence_of(times, values[kind][is_logged], HOUR)
    assert cadence.holds
    assert np.flatnonzero(~cadence.is_bridged[:-1]).tolist() == [is_logged[:1000].sum() - 1]


@pytest.mark.parametrize("kind", ["solar", "room", "switch", "meter", "load"])
@pytest.mark.parametrize("gaps", ["outages", "nights", "losses"])
def test_a_regular_sensors_gaps_are_no_part_of_its_log(kind, gaps):
    instants, values = logs()
    rows = np.arange(len(instants))
    is_logged = {
        "outages": rows % 410 > 90,
        "nights": rows % 96 < 30,
        "losses": np.random.default_rng(0).random(len(rows)) > 0.2,
    }[gaps]
    assert cadence_of(times_of(instants[is_logged]), values[kind][is_logged], DAY) is None


@pytest.mark.parametrize(
    ("horizon", "step", "first", "stride", "count"),
    [
        ("1h..24h", MINUTE, HOUR, HOUR, 24),
        ("24h..48h", 10, DAY, HOUR, 25),
        ("15m..24h", MINUTE, 900, 900, 96),
        ("1d..30d", HOUR, DAY, DAY, 30),
        ("1d..7d", HOUR, DAY, HOUR, 145),
        ("1h..24h", 900, HOUR, 900, 93),
        ("1..4", 0.5, 0.5, 0.5, 4),
    ],
)
def test_a_range_goes_by_the_step_unless_that_gives_too_many(horizon, step, first, stride, count):
    found = horizons_in(DataConfig(target="y", horizon=horizon).horizons, step)
    assert found == [first + stride * at for at in range(count)]


def targets():
    random, hours = np.random.default_rng(2), np.arange(2000)
    swing, noise = (
        np.convolve(random.normal(0, 12, 2000), 0.7 ** np.arange(30))[:2000],
        random.normal(size=2000),
    )
    is_on = hours % 24 < 9
    yield from [
        ("y", swing % 360, True),
        ("y", np.cumsum(20 * noise).round(-1) % 360, True),
        ("y", swing % 360 - 180, True),
        ("WindDir", random.uniform(0, 360, 2000), True),
        ("heading_rad", np.radians(swing % 360), True),
        ("wind_direction", 180 + swing, False),
        ("y", random.uniform(0, 360, 2000), False),
        ("y", 180 + 175 * np.sin(hours / 4) + noise, False),
        ("y", hours * 7.0 % 360, False),
        ("y", 360.0 * is_on, False),
        ("y", (8 + 344 * is_on + 2 * noise).clip(0, 360), False),
        ("y", is_on * random.uniform(340, 360, 2000), False),
        ("direct_radiation", (180 + 400 * np.sin(hours / 4) + 90 * noise).clip(0, 360), False),
    ]


@pytest.mark.parametrize(("name", "values", "is_direction"), list(targets()))
def test_only_a_direction_wraps_around(name, values, is_direction):
    assert wraps_around(name, values) == is_direction


def test_every_region_of_the_package_is_taken_in_any_spelling():
    for country in holidays.list_supported_countries(include_aliases=False):
        calendar = holidays.country_holidays(country)
        for region in (*calendar.subdivisions, *calendar.subdivisions_aliases):
            code = DataConfig(target="y", terms="auto", holidays=f"{country}-{region}".lower()).holidays
            assert check_holidays(code) == [], code


def test_a_region_has_its_own_days_or_else_its_countrys():
    def days(code):
        return holidays_around(code, START, START)

    assert "2024-08-08" in set(days("de-augsburg")) - set(days("DE-BY"))
    assert days("DE-Bayern") == days("DEU-by") != days("DE")
    assert days("SE-AB") == days("SE")
    assert "SE's stand in" in check_holidays("SE-AB")[0]
    with pytest.raises(InputError, match="Did you mean 'Bayern'"):
        days("DE-Bayren")
