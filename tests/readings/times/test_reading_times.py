"""However a file writes its times, they are read as the same moments."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from dsad_errors import InputError
from dsad_model.settings import ModelConfig
from dsad_readings.files import read_table
from dsad_readings.messages import read_rows
from dsad_readings.table.cleaning import cleaned
from dsad_readings.times.durations import parse_duration

MOMENTS = [datetime(2024, 3, 4, 20, tzinfo=UTC) + timedelta(minutes=90 * step) for step in range(30)]
FORMS = {
    "time|%Y-%m-%dT%H:%M:%SZ": 0,
    "time|%Y-%m-%d %H:%M:%S.000+05:30": 5.5,
    "time|%Y%m%dT%H%M%S-0800": -8,
    "time|%Y%m%d %-H:%M": 0,
    "TIMESTAMP_START|%Y%m%d%H%M": 0,
    "when|%Y%m%d%H%M%S": 0,
    "Date;Time|%d/%m/%Y;%H.%M.%S": 0,
    "Time;Date|%H:%M;%d.%m.%y": 0,
    "date;hhmm|%Y%m%d;%H%M": 0,
    "year;month;day;hour;minute|%Y;%-m;%-d;%-H;%-M": 0,
    "#YY;MM;DD;hh;mm|%y;%m;%d;%H;%M": 0,
    "Year;DOY;MST|%Y;%-j;%H%M": -7,
    "Time, GMT+01:00|%m/%d/%y %I:%M:%S %p": 1,
    "time|%y/%m/%d %H:%M": 0,
    "time|%-d %b %Y %H:%M": 0,
    "time|%a, %d %B %Y %H:%M:%S GMT": 0,
    "time|%b %-d, %Y %-I:%M %p": 0,
    "time|%a %b %d %H:%M:%S %Y": 0,
    "time|%Y年%m月%d日 %H:%M": 0,
    "time|%Y年%-m月%-d日 %-H時%M分": 0,
    "Date-Time (PDT)|%Y-%m-%d %H:%M": -7,
    "time_cest|%Y-%m-%d %H:%M": 2,
    "time|%Y-%m-%d %H:%M AEST": 10,
    "time|%Y-%m-%d %I:%M %p (EDT)": -4,
    "time|%a %b %d %H:%M:%S MSK %Y": 3,
    "time|%Y-%m-%d %H:%M:%S +0800 PST": 8,
    "time|%a %b %d %Y %H:%M:%S GMT+1000 (Australian Eastern Standard Time)": 10,
    "time|%H:%M:%S %d.%m.%Y": 0,
    "time|%Y-%m-%d - %H:%M": 0,
    "Zeit|%-d. Mär %Y, %H:%M Uhr": 0,
    "time|%-dth March %Y %H:%M": 0,
    "time|[%d/%b/%Y:%H:%M:%S +0100]": 1,
    "time|'%Y-%m-%d %H:%M": 0,
    'time|="%Y-%m-%d %H:%M"': 0,
    "time|%Y:%m:%d %H:%M:%S": 0,
    "time|%Y-%m-%d %a %H:%M": 0,
    "fecha|%-d de marzo de %Y %H:%M": 0,
    "TimeCEST|%Y-%m-%d %H:%M": 2,
    "datetime;tz_cd|%Y-%m-%d %H:%M;PDT": -7,
    "Time Zone;Date;Time|EST;%Y-%m-%d;%H:%M": -5,
    "time;UTC Offset|%Y-%m-%d %H:%M;-03:30": -3.5,
    "time;timezone|%Y-%m-%dT%H:%MZ;PDT": 0,
    "time (UTC);timezone|%Y-%m-%d %H:%M;PDT": 0,
    "time;zone|%Y-%m-%d %H:%M;WEST": 0,
    "|%Y-%m-%d %H:%M:%S": 0,
    ";|%Y-%m-%d;%H:%M": 0,
}


@pytest.fixture
def fitted(tmp_path):
    def fitted(header, stamps, **options):
        lines = [f"{stamp};{row % 7},5;{row}\n" for row, stamp in enumerate(stamps)]
        (path := tmp_path / "log.csv").write_text(f"{header};x;y\n{''.join(lines)}", encoding="utf-8")
        config = ModelConfig.parse({"target": "y", **options})
        return cleaned(read_table(path, config), config)

    return fitted


def seconds(moments):
    return [moment.timestamp() for moment in moments]


@pytest.mark.parametrize("features", [None, "x"])
@pytest.mark.parametrize("form", FORMS)
def test_written_times(fitted, form, features):
    header, pattern = form.split("|")
    stamps = [(moment + timedelta(hours=FORMS[form])).strftime(pattern) for moment in MOMENTS]
    table = fitted(header, stamps, features=features)
    assert table.times.instants.tolist() == seconds(MOMENTS)
    assert not table.warnings


@pytest.mark.parametrize("name", ["time", "t", ""])
@pytest.mark.parametrize("digits", [0, 3, 6, 9])
def test_unix_times(fitted, name, digits):
    stamps = [int(second) * 10**digits for second in seconds(MOMENTS)]
    assert fitted(name, stamps, features="x").times.instants.tolist() == seconds(MOMENTS)


def test_newest_first_is_put_in_order(fitted):
    assert fitted("time", MOMENTS[::-1]).column("y").cells() == list(range(30))[::-1]


def test_named_columns_and_none(fitted):
    stamps = [moment.strftime("%Y;%m;%d;%H;%M") for moment in MOMENTS]
    assert fitted("a;b;c;d;e", stamps, time="a,b,c,d,e").times.instants.tolist() == seconds(MOMENTS)
    assert fitted("uptime", range(5, 35), time="uptime").times.instants.tolist() == list(range(5, 35))
    assert fitted("time", MOMENTS[::-1], time="none").column("y").cells() == list(range(30))
    with pytest.raises(InputError, match="'site' holds no time"):
        fitted("site", ["roof"] * 30, time="site")
    with pytest.raises(InputError, match=r"no column 'tme'\. Did you mean 'time'"):
        fitted("time", MOMENTS, time="tme")


def test_day_or_month_first_is_refused_by_name_where_it_matters(fitted):
    stamps = [f"01/{number:02}/2024" for number in range(1, 13)]
    assert "column 'date' can be read day first or month first" in fitted("date", stamps).warnings[0]
    with pytest.raises(InputError, match="--date-order"):
        fitted("date", stamps, holdout=0.2)
    assert np.diff(fitted("date", stamps, date_order="mdy").times.instants).tolist() == [86_400] * 11
    assert np.diff(fitted("date", [*stamps, "01/13/2024"]).times.instants).tolist() == [86_400] * 12


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
@pytest.mark.parametrize("way", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("minutes", [10, 60])
def test_the_hour_that_comes_twice_keeps_its_readings_apart(fitted, zone, way, minutes):
    moments = [
        datetime(2024, 10, 26, 20, tzinfo=UTC) + timedelta(minutes=minutes * step) for step in range(60)
    ]
    stamps = [moment.astimezone(ZoneInfo("Europe/Oslo")).strftime("%Y-%m-%d %H:%M") for moment in moments]
    table = fitted("time", stamps[::way], zone=zone)
    assert table.column("y").cells() == list(range(60))[::way]
    assert (np.diff(table.times.instants) > 0).all()
    if zone:
        assert table.times.instants.tolist() == seconds(moments)
    else:  # each is as written, but for the second pass, which stays within its hour
        written = np.array(stamps, "M8[s]").astype(float)
        is_first = np.array([not moment.astimezone(ZoneInfo("Europe/Oslo")).fold for moment in moments])
        assert table.times.instants[is_first].tolist() == written[is_first].tolist()
        assert (table.times.instants // 3600).tolist() == (written // 3600).tolist()


@pytest.mark.parametrize(
    "stamps", [["00:00", "01:00", "01:00", "02:00"], ["01:50", "02:10", "02:30", "02:20"]]
)
@pytest.mark.parametrize("day", ["2024-07-27", "2024-10-27"])
def test_other_disorder_is_not_taken_for_a_change_of_the_clocks(fitted, day, stamps):
    stamps = [f"{day} {stamp}" for stamp in (stamps[1], *stamps)]
    written = np.array(sorted(stamps), "M8[s]").astype(float)
    assert fitted("time", stamps).times.instants.tolist() == written.tolist()


def test_a_line_without_a_time_is_no_reading_until_there_are_many(fitted):
    table = fitted("time", [*MOMENTS[:9], "", "2024-03-0", *MOMENTS[9:], "Summe"])
    assert (table.rows, table.dropped) == (30, {"no time": 3})
    table = fitted("time", [*MOMENTS, *[""] * 12])
    assert (table.rows, table.times) == (42, None)
    assert "line 32: this and 11 more lines have no time" in table.warnings[0]


def test_a_spreadsheets_days_are_a_time_and_seconds_since_midnight_are_none(fitted):
    days = fitted("time", [f"{45_361 + hour / 24:.8f}" for hour in range(30)])
    assert days.times.instants.tolist() == [1_710_028_800 + 3600 * hour for hour in range(30)]
    assert fitted("time", [f"{45_361 + tenth / 10:.1f}" for tenth in range(30)]).times is None


@pytest.mark.parametrize("halves", [("a", "p"), (" a. m.", " p. m.")])
def test_halves_of_the_day(fitted, halves):
    stamps = [f"{moment:%Y-%m-%d;%-I:%M}{halves[moment.hour >= 12]}" for moment in MOMENTS]
    assert fitted("Date;Time", stamps).times.instants.tolist() == seconds(MOMENTS)


@pytest.mark.parametrize(
    ("header", "form", "hours"),
    [
        ("period", "{0:%F %R} to {1:%F %R}", 0),
        ("MTU", "{0:%d.%m.%Y %R} - {1:%d.%m.%Y %R} (CET)", 1),
        ("period", "{0:%FT%T}+02:00/{1:%FT%T}+02:00", 2),
        ("period", "{0:%FT%RZ}/PT1H30M", 0),
        ("period", "{0:%F %R} – {1:%R}", 0),
        ("period", "{0:%F %R}-{1:%R}", 0),
        ("date;hours", "{0:%F;%R}-{1:%R}", 0),
        ("time", "{0:%F %R}-05:00", -5),
        ("bin", "[{0:%F %T}, {1:%F %T})", 0),
        ("range", '["{0:%F %T}+01","{1:%F %T}+01")', 1),
    ],
)
def test_an_interval_counts_from_its_start(fitted, header, form, hours):
    starts = [moment + timedelta(hours=hours) for moment in MOMENTS]
    stamps = [form.format(start, start + timedelta(minutes=90)) for start in starts]
    assert fitted(header, stamps).times.instants.tolist() == seconds(MOMENTS)


@pytest.mark.parametrize(("header", "form"), [("time", "%F %R %Z"), ("time;tz", "%F %R;%Z")])
def test_abbreviations_tell_the_hour_that_comes_twice(fitted, header, form):
    moments = [datetime(2024, 11, 3, 6, tzinfo=UTC) + timedelta(hours=hour) for hour in range(8)]
    stamps = [f"{moment.astimezone(ZoneInfo('America/Los_Angeles')):{form}}" for moment in moments]
    assert fitted(header, stamps).times.instants.tolist() == seconds(moments)
    sent = [dict(zip(header.split(";"), stamp.split(";"), strict=True)) for stamp in stamps]
    assert read_rows("readings", sent, {}, ModelConfig(target="y"), 0.0).times.instants.tolist() == seconds(
        moments
    )


@pytest.mark.parametrize(
    ("header", "ending"),
    [
        ("time (CST)", ""),
        ("time", " IST"),
        ("time (PST/PDT)", ""),
        ("time;tz", ";CST"),
        ("time", " Asia/Shanghai"),
    ],
)
def test_an_abbreviation_that_gives_no_one_offset_asks_for_the_zone(fitted, header, ending):
    stamps = [f"{moment:%F %R}{ending}" for moment in MOMENTS]
    table = fitted(header, stamps, horizon="3h")
    assert table.times.instants.tolist() == seconds(MOMENTS)
    assert "--zone" in table.warnings[0]
    table = fitted(header, stamps, horizon="3h", zone="+08:00")
    assert (table.times.instants[0], table.warnings) == (seconds(MOMENTS)[0] - 8 * 3600, ())


@pytest.mark.parametrize("other", ["sunrise", "lastBootTime", "x2"])
def test_a_column_that_is_named_as_the_time_wins_over_another_date(fitted, other):
    stamps = [f"{moment - timedelta(days=400):%F %R};{moment:%F %R}" for moment in MOMENTS]
    assert fitted(f"{other};time", stamps).times.instants.tolist() == seconds(MOMENTS)


@pytest.mark.parametrize("name", ["calibration_date", "warranty"])
def test_a_date_that_stands_still_is_not_the_time(fitted, name):
    assert fitted(name, ["2023-01-05 10:00"] * 30).times is None


@pytest.mark.parametrize("name", ["uptime", "millis", "time_ms"])
def test_an_uptime_is_not_unix_time(fitted, name):
    assert fitted(name, range(700_000_000, 701_800_000, 60_000)).times is None


@pytest.mark.parametrize(
    ("wrong", "rows"),
    [
        (datetime(1970, 1, 1, 0, 0, 32), range(10, 16)),
        (datetime(1970, 1, 1), range(20)),
        (datetime(2000, 1, 1), range(27, 30)),
        (datetime(2016, 2, 14), range(10, 12)),
        (datetime(2036, 2, 7), range(10, 11)),
        (datetime(2099, 10, 6), range(29, 30)),
    ],
)
def test_rows_of_a_clock_that_was_wrong_stay_without_their_time(fitted, wrong, rows):
    stamps = [
        f"{wrong + timedelta(minutes=90 * (row - rows[0])) if row in rows else moment:%F %T}"
        for row, moment in enumerate(MOMENTS)
    ]
    table = fitted("time", stamps)
    assert table.rows == 30
    assert np.isnan(table.times.instants).tolist() == [row in rows for row in table.column("y").cells()]
    assert f"line {rows[0] + 2}" in table.warnings[0]
    assert str(wrong.year) in table.warnings[0]


@pytest.mark.parametrize("years", [(2004, 2024), (2024, 2011, 2025), (1970,), (1970, 1972)])
def test_campaigns_that_lie_years_apart_keep_their_time(fitted, years):
    stamps = [datetime(year, 1, 1) + timedelta(days=day) for year in years for day in range(200)]
    assert not fitted("time", stamps).warnings


def test_devices_that_share_each_stamp_are_named_where_the_past_matters(fitted):
    stamps = [f"{moment:%F %R};{device}" for moment in MOMENTS for device in ("T0", "T1")]
    assert "--device-column 'turbine'" in fitted("time;turbine", stamps, terms="lag(x,1)").warnings[0]
    assert not fitted("time;turbine", stamps).warnings


def test_durations_under_a_second():
    assert [parse_duration(text, "it") for text in ("100ms", "1.5 ms", "100m")] == [0.1, 0.0015, 6000]


@pytest.mark.parametrize("halves", [("上午", "下午"), ("오전 ", "오후 "), ("午前", "午後")])
def test_a_half_of_the_day_may_come_before_the_clock(fitted, halves):
    stamps = [f"{moment:%Y/%m/%d} {halves[moment.hour >= 12]}{moment:%-I:%M:%S}" for moment in MOMENTS]
    assert fitted("time", stamps).times.instants.tolist() == seconds(MOMENTS)


@pytest.mark.parametrize("day_zero", ["1899-12-30", "1970-01-01", None])
def test_a_time_of_day_as_spreadsheets_and_databases_store_it(fitted, day_zero):
    clocks = [
        f"{day_zero} {moment:%T}" if day_zero else f"{moment.timestamp() / 86_400 % 1:.8f}"
        for moment in MOMENTS
    ]
    stamps = [f"{moment:%F} 00:00:00;{clock}" for moment, clock in zip(MOMENTS, clocks, strict=True)]
    assert fitted("Date;Time", stamps).times.instants.tolist() == seconds(MOMENTS)


def test_a_spreadsheets_day_takes_the_time_beside_it(fitted):
    stamps = [f"{moment.timestamp() // 86_400 + 25_569:.0f};{moment:%R}" for moment in MOMENTS]
    assert fitted("Date;Time", stamps).times.instants.tolist() == seconds(MOMENTS)


def test_a_row_that_lacks_its_zone_gets_a_warning(fitted):
    stamps = [f"{moment:%F %R};{'PDT' if row else ''}" for row, moment in enumerate(MOMENTS)]
    assert "--zone" in fitted("time;tz", stamps, horizon="3h").warnings[0]


def test_a_word_in_a_footer_is_no_zone(fitted):
    [warning] = fitted("time", [*(f"{moment:%F %R}" for moment in MOMENTS), "Last"], horizon="3h").warnings
    assert "line 32: the line has no time" in warning
