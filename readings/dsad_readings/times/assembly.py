"""From the columns that hold a time to the time of each row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dsad_errors.wording import words_of
from dsad_readings.times.detection import (
    COMPACT_DIGITS,
    UNIX_SECONDS,
    UNIX_UNITS,
    Naming,
    Roles,
    TimeSource,
    candidate_roles,
    compact_clock,
    compact_time,
    is_zone_name,
)
from dsad_readings.times.durations import DAY, HOUR, MINUTE
from dsad_readings.times.stamps import (
    DATE_ORDERS,
    OFFSETS,
    DateOrder,
    Floats,
    Stamps,
    days_since_1970,
    seconds_since_midnight,
)
from dsad_readings.times.times import Times

_ZONE_IN_NAME = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?([-+])(\d\d?)(?::?(\d\d))?)?", re.IGNORECASE)
_VAGUE_ZONES = ("cst", "cdt", "ist", "idt", "ast", "adt")
_NEARLY_AS_FINE = 0.9
_LINES_OF_A_SCAN = 20  # that may share a stamp, where each quantity has its own
_DAYS_TO_1970 = 25_569  # as spreadsheets count them


@dataclass(frozen=True)
class TimePlan:
    """Which columns give the time, and how they are read."""

    roles: Roles
    order: DateOrder = "dmy"
    is_settled: bool = True  # whether the dates so far prove the order
    is_proven: bool = False  # and whether another was possible in their form
    is_ambiguous: bool = False  # whether another order would give other intervals between the rows

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.roles)

    @property
    def naming(self) -> Naming:
        return Naming.of(self.columns[0])

    @property
    def _letters(self) -> str:
        """Of the zones in the columns' names. Several, such as PST/PDT, give no one offset."""
        words = dict.fromkeys(words_of(" ".join(self.columns)))
        return "/".join(word for word in words if word in OFFSETS or word in _VAGUE_ZONES)

    def zone_doubt(self, source: str, columns: Mapping[str, TimeSource]) -> str | None:
        """A warning, if the times have a zone's letters that tell no offset."""
        stamps = [each for name in self.columns if isinstance(each := columns[name], Stamps)]
        is_vague = self._letters or any(each.vague.any() for each in stamps)
        is_vague = is_vague or self.roles[-1][1] == "zone"
        if not (is_vague and np.isnan((times := self.times(columns)).offset[times.is_own]).any()):
            return None
        return (
            f"{source}: the letters of the zone in column {self.columns[-1]!r} do not tell one offset, so "
            "its times count as UTC. Give the zone, as in --zone America/Chicago"
        )

    def times(self, columns: Mapping[str, TimeSource]) -> Times:
        parts = {role: columns[name] for name, role in self.roles}
        stamps = [source for source in parts.values() if isinstance(source, Stamps)]
        numbers = {role: source for role, source in parts.items() if not isinstance(source, Stamps)}
        with np.errstate(invalid="ignore", over="ignore"):
            wall = np.asarray(self._dates(parts, numbers) + _clocks(parts, numbers))
        offset = np.full(len(wall), self._offset_in_names(), np.float32)
        for each in stamps:  # a column of zones is among them only where nothing else tells the offset
            offset = np.where(np.isnan(each.offset), offset, each.offset)
        return Times(wall, offset, np.isfinite(wall), self.columns, self.order if self.is_proven else None)

    def certain_times(self, columns: Mapping[str, TimeSource]) -> Times:
        """Without those that would be others if day and month were the other way round."""
        times = self.times(columns)
        for order in () if self.is_settled else DATE_ORDERS:
            other = replace(self, order=order).times(columns).wall
            times.wall[np.isfinite(other) & (other != times.wall)] = np.nan
        return replace(times, is_own=np.isfinite(times.wall))

    def _dates(self, parts: Mapping[str, TimeSource], numbers: Mapping[str, Floats]) -> Floats | float:
        role, source = next(iter(parts.items()))
        if isinstance(source, Stamps):
            return (
                0.0
                if role == "clock"
                else source.days[:, DATE_ORDERS.index(self.order)].astype(np.float64) * DAY
            )
        if role in UNIX_UNITS:
            seconds = source / UNIX_UNITS[role]
            least = -UNIX_SECONDS[1] if role == "unix ns" else 0  # line protocol reaches back before 1970
            return np.where((seconds >= least) & (seconds <= UNIX_SECONDS[1]), seconds, np.nan)
        if role in COMPACT_DIGITS:
            return compact_time(source, COMPACT_DIGITS[role])
        if "doy" in numbers:
            day, ones = numbers["doy"], np.ones(len(source))
            return (
                np.where(
                    (day >= 0) & (day < 367), days_since_1970(numbers["year"], ones, ones) + day - 1, np.nan
                )
                * DAY
            )
        if role == "spreadsheet days":
            return np.where(source > _DAYS_TO_1970, np.rint((source - _DAYS_TO_1970) * DAY), np.nan)
        if role == "seconds":
            return np.where(np.isfinite(source), source, np.nan)
        return days_since_1970(numbers["year"], numbers["month"], numbers["day"]) * DAY

    def _offset_in_names(self) -> float:
        if self.roles[0][1] in UNIX_UNITS:
            return 0.0
        found = next(filter(None, map(_ZONE_IN_NAME.search, self.columns)), None)
        if found is None:
            return OFFSETS.get(self._letters, np.nan)
        size = int(found[2] or 0) * HOUR + int(found[3] or 0) * MINUTE
        return -size if found[1] == "-" else size


def _clocks(parts: Mapping[str, TimeSource], numbers: Mapping[str, Floats]) -> Floats | float:
    if isinstance(stamps := parts.get("stamp"), Stamps):
        return np.nan_to_num(stamps.seconds)  # spreadsheets leave out midnight
    if isinstance(stamps := parts.get("clock"), Stamps):
        return stamps.seconds
    if "hour" in numbers:
        zeros = np.zeros(len(numbers["hour"]))
        return seconds_since_midnight(
            numbers["hour"], numbers.get("minute", zeros), numbers.get("second", zeros)
        )
    if "share of the day" in numbers:
        return np.rint(numbers["share of the day"] * DAY)
    if "hhmm" in numbers:
        return compact_clock(numbers["hhmm"] * 100)
    return compact_clock(numbers["hhmmss"]) if "hhmmss" in numbers else 0.0


def find_plan(
    columns: Mapping[str, TimeSource], is_declared: bool = False, order: DateOrder | None = None
) -> TimePlan | None:
    """Of the ways to read a time for most rows, the first that tells the rows apart about as well as any.

    A column that is named as the time comes before the others.
    """
    found = []
    zones = [name for name, source in columns.items() if is_zone_name(name) and isinstance(source, Stamps)]
    for roles in candidate_roles({name: columns[name] for name in columns if name not in zones}, is_declared):
        plan = TimePlan(roles, order, is_proven=True) if order else _with_order(TimePlan(roles), columns)
        wall = (times := plan.times(columns)).wall
        if zones and np.isnan(times.offset).all():
            plan = replace(plan, roles=(*roles, (zones[0], "zone")))
        if 2 * np.isfinite(wall).sum() > len(wall) and (is_declared or _dates_the_rows(plan, wall)):
            found.append((plan, wall))
    found.sort(key=lambda each: each[0].naming)
    found = [each for each in found if each[0].naming != Naming.OTHER_EVENT] or found
    if len(found) < 2:
        return found[0][0] if found else None
    counts = [len(np.unique(wall)) for _, wall in found]
    return next(
        plan for (plan, _), count in zip(found, counts, strict=True) if count >= _NEARLY_AS_FINE * max(counts)
    )


def _dates_the_rows(plan: TimePlan, wall: Floats) -> bool:
    """The date of a calibration or a reset stands still while the readings go on."""
    if plan.naming == Naming.OTHER_EVENT:
        return 2 * len(np.unique(wall)) > max(len(wall), 2)
    return plan.naming == Naming.TIME or len(wall) <= _LINES_OF_A_SCAN or len(np.unique(wall)) > 1


def _with_order(plan: TimePlan, columns: Mapping[str, TimeSource]) -> TimePlan:
    """The order under which most dates exist; among those, the one that gives the smoothest series."""
    source = columns[plan.columns[0]]
    if (
        not isinstance(source, Stamps)
        or (source.days == source.days[:, :1])[np.isfinite(source.days).any(axis=1)].all()
    ):
        return plan
    walls = {order: replace(plan, order=order).times(columns).wall for order in DATE_ORDERS}
    most = max(np.isfinite(wall).sum() for wall in walls.values())
    valid = {
        order: wall[np.isfinite(wall)] for order, wall in walls.items() if np.isfinite(wall).sum() == most
    }
    roughness = {order: _roughness(wall) for order, wall in valid.items()}
    best = min(valid, key=roughness.__getitem__)
    rivals = [
        order
        for order in valid
        # Two digits of a year seldom come first, so that order must win clearly.
        if order not in (best, "ymd") and not _is_clearly_smoother(roughness[best], roughness[order])
    ]
    if best == "ymd" and rivals:
        best, *rivals = rivals
    differs = any(not np.array_equal(np.diff(valid[best]), np.diff(valid[order])) for order in rivals)
    is_settled = len(valid) == 1 or not (rivals or np.ptp(valid[best]) < DAY)
    return TimePlan(plan.roles, best, is_settled, is_settled, differs)


def _roughness(wall: Floats) -> tuple[int, float]:
    """The steps against the file's direction, and the time that lies in gaps."""
    steps, spacings = np.diff(wall), np.diff(np.unique(wall))
    gaps = np.maximum(spacings - 2 * np.median(spacings), 0).sum() if len(spacings) else 0.0
    return int(min((steps < 0).sum(), (steps > 0).sum())), float(gaps)


def _is_clearly_smoother(ours: tuple[int, float], theirs: tuple[int, float]) -> bool:
    """A shorter step alone proves nothing: daily readings are as plausible as monthly ones."""
    return 2 * ours[0] < theirs[0] or (ours[0] <= theirs[0] and 10 * ours[1] < theirs[1])
