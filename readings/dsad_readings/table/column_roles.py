"""Poor default features: columns that describe a row, are too gappy, or are the target in disguise."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dsad_errors.wording import words_of
from dsad_readings.syntax.names import fold
from dsad_readings.syntax.units import conversion, known_units
from dsad_readings.table.cells import is_timestamp
from dsad_readings.table.table import Table
from dsad_readings.times.detection import TIME_NAME, UNIX_SECONDS, name_key, number_role
from dsad_readings.times.durations import HOUR, MINUTE
from dsad_readings.times.stamps import Floats

TIMESTAMP = "a timestamp"
COUNTER = "a row counter"
IDENTIFIER = "an identifier"
COORDINATE = "a coordinate"
FLAG = "a quality flag"
UPTIME = "an uptime"

# These also name units and measurements, so they count only in range and beside another of their kind.
_SHORT_TIME_PARTS = {
    **dict.fromkeys(("yy", "yyyy", "yr"), 2200),
    **dict.fromkeys(("mo", "mon"), 12),
    **dict.fromkeys(("dd", "dy"), 31),
    **dict.fromkeys(("hh", "hr"), 24),
    **dict.fromkeys(("mm", "mn", "mi", "min", "ss", "sec", "second", "week"), 60),
}
_COUNTER_NAME = re.compile(
    r"|unnamed:?\d+|index|idx|seq|sequence|(row|record|rec|line|entry)(no|nr|num|number|id)?"
)
_IDENTIFIER_NAME = re.compile(
    r"(device|station|stn|sensor|node|site|zone|location|logger|param(eter)?|instrument|wmo)"
    r"(id|no|nr|num|number|code|cd)|(state|county|country|unit)(code|cd)"
    r"|id|station|stn|site|device|poc|wban|usaf|.*(serial|method)(id|no|nr|num|number|code|cd|type)?"
    r"|.*identifier|wmo(index)?"
)
_ENDS_IN_ID = re.compile(r"[\W_](?i:id)$|[a-z]I[dD]$")
_COORDINATE_NAME = re.compile(r"(gps|site|station)?(lat|latitude|lon|lng|longitude)")
_QUALITY_WORDS = frozenset({"qc", "qa", "qaqc", "qf", "qn", "qflag", "qcflag", "qualifier"})
# These also name states that are worth fitting, as in holiday_flag. They count beside a column's name.
_FLAG_WORDS = frozenset(
    {"flag", "flags", "quality", "qual", "q", "valid", "validity", "error", "err", "status"}
)
_FLAG_NAME = re.compile(
    r"(data)?(flags?|quality|validity)\d?|(data)?(quality|error|err|valid)(flags?|code|cd|level)"
)
_MOST_FLAGS = 32  # different values
_UPTIME_NAME = re.compile(r"uptime|sinceboot")
_UPTIME_RATES = (1e3, 1, 1 / MINUTE, 1 / HOUR)  # for each second
_FIRST_ROWS = 200
_FEW_WHOLE_ROWS, _ENOUGH_WHOLE_ROWS = 2 / 3, 0.9
_TWIN_SAMPLE, _FEWEST_FOR_TWIN = 2_000, 10
_TWIN_SCATTER = 0.02  # of the spread: what rounding may leave between two units of one reading
_STEM = 3  # letters that two names of one quantity begin with
_EXACT = 1e-9
_SLOPE_ERRORS = 4  # standard errors between the slope and a known factor
_ROUNDED_FACTOR = 2e-3  # firmware converts with three digits, such as 2.24 for miles an hour


def roles(table: Table) -> dict[str, str]:
    """The columns that are timestamps, uptimes, row counters, identifiers, coordinates or quality flags."""
    keys = {name: name_key(fold(name)) for name in table.columns}
    time_parts = sum(key in _SHORT_TIME_PARTS or bool(TIME_NAME.fullmatch(key)) for key in keys.values())
    found = {}
    for name, column in table.columns.items():
        if table.times and name in table.times.columns:
            role: str | None = TIMESTAMP
        elif column.levels:
            role = TIMESTAMP if is_timestamp(column.levels[0]) else None
        else:
            values = np.asarray(column.values[~column.missing], np.float64)
            role = _role(name, keys[name], values, time_parts > 1) if len(values) else None
            if not role and _is_flag(name, keys, values):
                role = FLAG
            if not role and (_UPTIME_NAME.search(keys[name]) or _keeps_pace_with_the_clock(table, name)):
                role = UPTIME
        if role:
            found[name] = role
    return found


def _role(name: str, key: str, values: NDArray[np.float64], beside_time_parts: bool) -> str | None:
    whole = bool((values == np.rint(values)).all())
    if TIME_NAME.fullmatch(key) and (key != "ts" or values.min() > UNIX_SECONDS[0]):  # Ts: soil temperature
        return TIMESTAMP
    if whole and beside_time_parts and 0 <= values.min() <= values.max() <= _SHORT_TIME_PARTS.get(key, -1):
        return TIMESTAMP
    if number_role(key, values):
        return TIMESTAMP
    if whole and (_COUNTER_NAME.fullmatch(key) or _counts_rows(values)):
        return COUNTER
    if _COORDINATE_NAME.fullmatch(name_key(name.rpartition(".")[2])):
        return COORDINATE
    return IDENTIFIER if whole and (_IDENTIFIER_NAME.fullmatch(key) or _ENDS_IN_ID.search(name)) else None


def _counts_rows(values: NDArray[np.float64]) -> bool:
    """Steps of one, but for a few restarts; or, where devices shared one counter, a long strict rise."""
    steps = np.diff(values)
    if len(steps) >= 2 and max((steps == 1).mean(), (steps == -1).mean()) >= 0.9:
        return True
    return len(steps) >= 50 and bool((steps > 0).all())


def _is_flag(name: str, keys: Mapping[str, str], values: NDArray[np.float64]) -> bool:
    words = words_of(name)
    subjects = {"".join(words[:at] + words[at + 1 :]) for at, word in enumerate(words) if word in _FLAG_WORDS}
    if name.startswith("Q"):
        subjects.add(keys[name][1:])
    is_named = (
        not _QUALITY_WORDS.isdisjoint(words)
        or _FLAG_NAME.fullmatch(keys[name])
        or not subjects.isdisjoint(filter(None, keys.values()))
    )
    return bool(is_named and (values == np.rint(values)).all() and 0 < len(np.unique(values)) <= _MOST_FLAGS)


def _keeps_pace_with_the_clock(table: Table, name: str) -> bool:
    """Between restarts, it grows by the time that has passed."""
    if table.times is None:
        return False
    steps, passed = (np.diff(each[:_FIRST_ROWS]) for each in (table.columns[name].values, table.times.wall))
    rates = steps[passed != 0] / passed[passed != 0]
    return len(rates) >= 20 and any((np.abs(rates / rate - 1) < 0.02).mean() >= 0.9 for rate in _UPTIME_RATES)


def too_gappy(table: Table, names: Sequence[str], rows: NDArray[np.bool_]) -> list[str]:
    """If under two thirds of `rows` have all these columns, the gappiest, until nine tenths have the rest."""
    gaps = {name: table.columns[name].missing[rows] for name in names}
    order = sorted(names, key=lambda name: np.count_nonzero(gaps[name]))
    is_whole, shares = np.ones(np.count_nonzero(rows), np.bool_), []
    for name in order:
        is_whole &= ~gaps[name]
        shares.append(np.count_nonzero(is_whole) / max(len(is_whole), 1))
    if not shares or shares[-1] >= _FEW_WHOLE_ROWS:
        return []
    enough = _ENOUGH_WHOLE_ROWS * shares[0]
    return [name for name, share in zip(order, shares, strict=True) if share < enough]


def is_twin(table: Table, name: str, target: str) -> bool:
    """Whether a column is the target in another unit: a line of it, by a known conversion or a like name."""
    x, y = table.columns[name].values, table.columns[target].values
    both = np.flatnonzero(~np.isnan(x) & ~np.isnan(y))
    x, y = (np.asarray(each[both[:: max(len(both) // _TWIN_SAMPLE, 1)]], np.float64) for each in (x, y))
    if len(x) < _FEWEST_FOR_TWIN or not (x.std() and y.std()):
        return False
    rounding = _TWIN_SCATTER * y.std()
    slope = np.mean((x - x.mean()) * (y - y.mean())) / x.var()
    scatter = (y - slope * x).std()
    # A second sensor that agrees well, as in a calibration, still scatters by more than its last digit.
    if scatter > rounding or scatter > _last_digit(y) + abs(slope) * _last_digit(x):
        return False
    if len(fold(name)) > _STEM and fold(name)[:_STEM] == fold(target)[:_STEM]:
        return True
    leeway = _SLOPE_ERRORS * scatter / (x.std() * math.sqrt(len(x))) + _ROUNDED_FACTOR * abs(slope)
    units = {unit.key for unit in known_units().values()}
    for scale, shift in filter(None, (conversion(ours, theirs) for ours in units for theirs in units)):
        # A power of ten is a likely slope of any feature, so it must hold exactly.
        is_telling = shift or abs(math.log10(scale) - round(math.log10(scale))) > _EXACT
        if (
            np.abs(y - scale * x - shift).mean() < (rounding if is_telling else _EXACT * y.std())
            and abs(scale - slope) < leeway
        ):
            return True
    return False


def _last_digit(values: Floats) -> float:
    size = math.pow(10, math.floor(math.log10(np.abs(values).max())))
    steps = (size / 10**digits for digits in range(7))
    return next(
        (step for step in steps if np.allclose(values / step, np.rint(values / step), 0, 1e-3)), size / 1e6
    )
