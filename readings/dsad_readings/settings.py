"""Which columns a model is made of, and how a device's file is written."""

import csv
from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from typing import Any, Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from dsad_errors.limits import MAX_FEATURES, MAX_FORMULAS
from dsad_errors.validation import Settings, setting
from dsad_readings.syntax.formula import Formula, parse_formula, source_columns
from dsad_readings.syntax.lists import split_outside
from dsad_readings.syntax.names import fold, matches, means
from dsad_readings.syntax.terms import AUTO, LINEAR, FactorSpec, Horizons, parse_term
from dsad_readings.times.durations import parse_duration
from dsad_readings.times.stamps import DateOrder
from dsad_readings.times.zones import parse_zone

# How a device's own file is written. Neighbours need not agree on these.
READING_OPTIONS = frozenset(
    {"na_values", "encoding", "delimiter", "decimal", "time", "date_order", "zone", "rename", "join_within"}
    | {"sheet"}
)


def as_list(value: Any) -> Any:
    """A list may also be given as one number, as a table of NAME=VALUE, or as a line of CSV."""
    if isinstance(value, dict):
        ends = {key: each if isinstance(each, list | tuple) else [each] for key, each in value.items()}
        return [f"{key}={'..'.join(map(str, each))}" for key, each in ends.items()]
    if not isinstance(value, str):
        return [value] if isinstance(value, Real) else value
    try:
        rows = list(csv.reader(value.splitlines(), skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(error) from None
    return [item.strip() for row in rows for item in row if item.strip()]


def _parse_range(entry: str) -> tuple[str, tuple[float, float]]:
    """Either end may be left out."""
    name, _, limits = entry.rpartition("=")
    low, dots, high = limits.partition("..")
    with suppress(ValueError):
        ends = float(low.strip() or "-inf"), float(high.strip() or "inf")
        if name.strip() and dots and ends[0] < ends[1]:
            return name.strip(), ends
    raise ValueError(f"write each as COLUMN=LOW..HIGH, with LOW below HIGH, not {entry!r:.60}")


def _check_rename(rule: str) -> None:
    if not all(map(str.strip, rule.rpartition("="))):
        raise ValueError(f"write each as PATTERN=NAME, not {rule!r:.60}")


# These settings stay text, as the user wrote them. Their parsers run once here, to find faults early.
_SYNTAX: dict[str, Callable[[str], object]] = {
    "derive": parse_formula,
    "terms": parse_term,
    "horizon": lambda text: Horizons.parse(text, "it"),
    "rename": _check_rename,
    "range": _parse_range,
    "zone": parse_zone,
    "join_within": lambda text: parse_duration(text, "it"),
}


class DataConfig(Settings):
    """The part of the settings that reading needs. `ModelConfig` adds the rest."""

    target: str = setting(..., "COL", "The column to predict.", min_length=1)
    features: tuple[str, ...] | None = setting(None, "A,B", "Default: all shared numeric columns.")
    keep: tuple[str, ...] = setting((), "A,B", "Features that are never penalised.")
    weight: str | None = setting(None, "COL", "A column of row weights.")
    na_values: tuple[str, ...] = setting((), "V,COL=V", "More markers of a missing value: --na-values=-200.")
    encoding: str | None = setting(None, "NAME", "Of the files, such as cp1252. Default: detected.")
    delimiter: str | None = setting(None, "CHAR", "Between cells. Default: detected.")
    decimal: Literal[".", ","] | None = setting(None, ".|,", "The decimal mark. Default: detected.")
    sheet: str | None = setting(None, "NAME", "Default: the sheet that has the columns.", min_length=1)
    time: tuple[str, ...] | None = setting(
        None, "A,B|none", "When each row was measured. Default: detected.", min_length=1, max_length=6
    )
    date_order: DateOrder | None = setting(None, "dmy|mdy|ymd", "Of dates like 01/02/03. Default: detected.")
    zone: str | None = setting(None, "NAME|+HH:MM", "Of times that name none, as Europe/Oslo. Default: UTC.")
    rename: tuple[str, ...] = setting((), "PATTERN=NAME", "Give columns another name. * matches anything.")
    join_within: str | None = setting(None, "TIME", "How old a joined reading may be. Default: about a step.")
    range: tuple[str, ...] = setting(
        (), "COL=LOW..HIGH", "Values outside are missing. The target's range also bounds predictions."
    )
    screen: bool = setting(True, "", "Leave out values far outside the rest, or only warn of them.")
    derive: tuple[str, ...] = setting(
        (), "NAME=FORMULA", "A new feature, such as speed=hypot(U,V).", max_length=MAX_FORMULAS
    )
    terms: tuple[str, ...] = setting(
        (),
        "auto|TERM,...",
        "auto finds curves, products, lags and cycles. Or: s(X), X:Z, lag(X,3h), mean(X,24h), angle(X), "
        "cycle(day), category(X), device. Default: linear.",
        max_length=MAX_FEATURES,
    )
    horizon: str | None = setting(None, "TIME", "Forecast so far ahead: 1h, or 1h,6h,24h, or 1h..24h.")
    ahead: tuple[str, ...] = setting((), "A,B", "Features known in advance, such as a weather forecast.")
    holidays: str | None = setting(
        None, "CODE", "Of a country or region, as GB-ENG.", pattern=r"^[A-Za-z]{2,3}(-.{1,80})?$"
    )

    _lists = field_validator("features", "keep", "time", "rename", "range", "ahead", mode="before")(as_list)

    @field_validator("na_values", mode="before")
    @classmethod
    def _markers_as_text(cls, value: Any) -> Any:
        markers = as_list(value)
        return [str(marker) for marker in markers] if isinstance(markers, list | tuple) else value

    @field_validator("derive", "terms", mode="before")
    @classmethod
    def _split_outside_brackets(cls, value: Any) -> Any:
        texts = [value] if isinstance(value, str) else as_list(value)
        if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
            return value
        items = (item for text in texts for item in split_outside(text, ",") if item and item != LINEAR)
        return list(dict.fromkeys(items))

    @field_validator("horizon", mode="before")
    @classmethod
    def _horizon_as_text(cls, value: Any) -> str | None:
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value).strip()
        return None if value is None or text == "none" else text

    @field_validator(*_SYNTAX)
    @classmethod
    def _well_written(cls, value: str | tuple[str, ...] | None, info: ValidationInfo) -> Any:
        for text in [value] if isinstance(value, str) else value or ():
            _SYNTAX[str(info.field_name)](text)
        return value

    @model_validator(mode="after")
    def _distinct_columns(self) -> Self:
        if self.weight == self.target:
            raise ValueError(f"weight: {self.weight!r} is the target")
        if self.features is not None:
            self._check_features(self.features)
        derived = [formula.name for formula in self.formulas]
        if len(set(derived)) < len(derived):
            raise ValueError(f"derive: {max(derived, key=derived.count)!r} is derived twice")
        if fold(self.target) in map(fold, derived):
            raise ValueError(f"derive: {self.target!r} is the target, which must be a column of the data")
        used = [*self._term_columns, *(name for formula in self.formulas for name in formula.columns)]
        if self.horizon is None and any(means(name, self.target, self.features or ()) for name in used):
            raise ValueError(
                f"{self.target!r} is the target. Only a forecast may use it in terms or formulas: add "
                "--horizon"
            )
        if self.ahead and self.horizon is None:
            raise ValueError("ahead: only a forecast can use what is known in advance: add --horizon")
        if any(means(name, self.target, self.features or ()) for name in self.ahead):
            raise ValueError(f"ahead: {self.target!r} is the target")
        if self.holidays and not self.is_expanded:
            raise ValueError("holidays: a plain linear model has no use for them: add --terms auto")
        return self

    def _check_features(self, features: tuple[str, ...]) -> None:
        if not 1 <= len(features) <= MAX_FEATURES:
            raise ValueError(f"features: give 1 to {MAX_FEATURES} columns, not {len(features)}")
        if self.target in features:
            raise ValueError(f"features: {self.target!r} is the target")
        if repeated := [name for name in features if features.count(name) > 1]:
            raise ValueError(f"features: {repeated[0]!r} is named twice")

    def overlaid(self, given: "DataConfig") -> Self:
        """A model's way of reading, with the options that are `given` for some rows on top."""
        chosen = READING_OPTIONS - {"na_values", "rename"} | {"range"}
        update = {name: getattr(given, name) or getattr(self, name) for name in chosen}
        lists = {"na_values": (*self.na_values, *given.na_values), "rename": (*given.rename, *self.rename)}
        return self.model_copy(update=update | lists | {"screen": self.screen and given.screen})

    @property
    def formulas(self) -> list[Formula]:
        return [parse_formula(text) for text in self.derive]

    @property
    def term_specs(self) -> list[tuple[FactorSpec, ...]]:
        """The terms that are spelled out."""
        return [parse_term(text) for text in self.terms if text != AUTO]

    @property
    def horizons(self) -> Horizons:
        return Horizons(()) if self.horizon is None else Horizons.parse(self.horizon, "horizon")

    @property
    def is_auto(self) -> bool:
        return AUTO in self.terms

    @property
    def fills_gaps(self) -> bool:
        """Whether a row that lacks a feature is fitted and predicted all the same."""
        return self.is_auto or bool(self.ahead)

    @property
    def is_expanded(self) -> bool:
        """Whether the model has other terms than its features."""
        return bool(self.terms or self.horizon)

    @property
    def _term_columns(self) -> list[str]:
        return [spec.column for term in self.term_specs for spec in term if spec.column]

    @property
    def named_features(self) -> list[str]:
        """The features that `features`, a formula, a term or `ahead` names, each in its first spelling."""
        names = list(self.features or ())
        for name in (*(formula.name for formula in self.formulas), *self._term_columns, *self.ahead):
            if not matches(name, [self.target, *names]):
                names.append(name)
        return names

    @property
    def categories(self) -> list[str]:
        named = (spec.subject for term in self.term_specs for spec in term if spec.kind == "category")
        return [own for name in named for own in matches(name, self.named_features)]

    @property
    def named_columns(self) -> list[str]:
        """The columns of the data that the config names, the target first."""
        sources = source_columns(self.named_features, self.formulas)
        return list(dict.fromkeys([self.target, *filter(None, [self.weight]), *sources]))

    @property
    def ahead_columns(self) -> list[str]:
        """The columns of the data that are known ahead, spelled as in `named_columns`."""
        features = [own for name in self.ahead for own in matches(name, self.named_features)]
        return source_columns(features, self.formulas)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return dict(map(_parse_range, self.range))

    @property
    def target_range(self) -> tuple[float, float] | None:
        return next((ends for name, ends in self.ranges.items() if fold(name) == fold(self.target)), None)

    @property
    def time_columns(self) -> tuple[str, ...] | None:
        """None if they are to be detected, and empty for data without time."""
        return () if self.time and [name.casefold() for name in self.time] == ["none"] else self.time

    @property
    def join_seconds(self) -> float | None:
        return None if self.join_within is None else parse_duration(self.join_within, "join_within")

    @property
    def needs_step(self) -> bool:
        """Whether the horizon or a term is given as a length of time, or goes by the calendar."""
        term_specs = [spec for term in self.term_specs for spec in term]
        spans = (*self.horizons.spans, *(spec.span for spec in term_specs))
        has_cycle = bool(self.holidays) or any(spec.kind == "cycle" for spec in term_specs)
        return has_cycle or any(span and span.is_time for span in spans)

    @property
    def needs_time(self) -> bool:
        """Whether a time that cannot be read is an error, and not only a warning."""
        return bool(self.time_columns) or self.is_expanded
