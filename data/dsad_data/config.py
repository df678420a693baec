"""Which columns a model is made of, and how a device's file is written."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from dsad_data.limits import MAX_FEATURES
from dsad_data.settings import Settings
from dsad_data.times.durations import parse_duration
from dsad_data.times.stamps import DateOrder
from dsad_data.times.zones import parse_zone

# How a device's own file is written. Neighbours need not agree on these.
READING_OPTIONS = frozenset(
    {"na_values", "encoding", "delimiter", "decimal", "time", "date_order", "zone", "rename", "join_within"}
)


def as_list(value: Any) -> Any:
    """A list may be given as one number, or as text with commas."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return [value] if isinstance(value, Real) else value


def parse_ranges(entries: Iterable[str]) -> dict[str, tuple[float, float]]:
    """Each is `COLUMN=LOW..HIGH`, and either end may be left out."""
    ranges = {}
    for entry in entries:
        name, _, limits = entry.rpartition("=")
        low, dots, high = limits.partition("..")
        try:
            ranges[name.strip()] = ends = float(low.strip() or "-inf"), float(high.strip() or "inf")
        except ValueError:
            dots = ""
        if not (name.strip() and dots and ends[0] < ends[1]):
            raise ValueError(f"write each as COLUMN=LOW..HIGH, with LOW below HIGH, not {entry!r:.60}")
    return ranges


class DataConfig(Settings):
    target: str = Field(min_length=1)
    features: tuple[str, ...] | None = None
    keep: tuple[str, ...] = ()
    weight: str | None = None
    na_values: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    time: tuple[str, ...] | None = Field(None, min_length=1, max_length=6)
    date_order: DateOrder | None = None
    zone: str | None = None
    rename: tuple[str, ...] = ()
    join_within: str | None = None
    range: tuple[str, ...] = ()
    screen: bool = True

    _split_lists = field_validator("features", "keep", "na_values", "time", "rename", "range", mode="before")(
        as_list
    )

    @classmethod
    def respell(cls, key: str, value: Any) -> tuple[str, Any]:
        if key.startswith("no_") and key[3:] in cls.model_fields and isinstance(value, bool):
            return key[3:], not value
        return key, value

    @field_validator("rename", "range", mode="before")
    @classmethod
    def _tables_as_text(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return [
            f"{key}={'..'.join(map(str, each)) if isinstance(each, list | tuple) else each}"
            for key, each in value.items()
        ]

    @field_validator("rename")
    @classmethod
    def _rules(cls, rules: tuple[str, ...]) -> tuple[str, ...]:
        for rule in rules:
            if not all(map(str.strip, rule.rpartition("="))):
                raise ValueError(f"write each as PATTERN=NAME, not {rule!r:.60}")
        return rules

    @field_validator("range")
    @classmethod
    def _limits(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        parse_ranges(entries)
        return entries

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        return zone if zone is None or parse_zone(zone) else None

    @field_validator("join_within")
    @classmethod
    def _tolerance(cls, text: str | None) -> str | None:
        return text if text is None or parse_duration(text, "it") else None

    @field_validator("na_values", mode="before")
    @classmethod
    def _markers_as_text(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return [f"{column}={marker}" for column, marker in value.items()]
        if isinstance(value, list | tuple):
            return [str(marker) for marker in value]
        return str(value) if isinstance(value, Real) else value

    @model_validator(mode="after")
    def _distinct_columns(self) -> Self:
        if self.weight == self.target:
            raise ValueError(f"weight: {self.weight!r} is the target")
        if self.features is not None:
            self._check_features(self.features)
        return self

    def _check_features(self, features: tuple[str, ...]) -> None:
        if not 1 <= len(features) <= MAX_FEATURES:
            raise ValueError(f"features: give 1 to {MAX_FEATURES} columns, not {len(features)}")
        if self.target in features:
            raise ValueError(f"features: {self.target!r} is the target")
        if repeated := [name for name in features if features.count(name) > 1]:
            raise ValueError(f"features: {repeated[0]!r} is named twice")

    @property
    def named_columns(self) -> list[str]:
        """The columns that the config names, the target first."""
        return list(dict.fromkeys([self.target, *filter(None, [self.weight]), *(self.features or ())]))

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return parse_ranges(self.range)

    @property
    def time_columns(self) -> tuple[str, ...] | None:
        """None if they are to be detected, and empty for data without time."""
        return () if self.time and [name.casefold() for name in self.time] == ["none"] else self.time

    @property
    def join_seconds(self) -> float | None:
        return None if self.join_within is None else parse_duration(self.join_within, "join_within")

    @property
    def needs_time(self) -> bool:
        """Whether a time that cannot be read is an error, and not only a warning."""
        return bool(self.time_columns)
