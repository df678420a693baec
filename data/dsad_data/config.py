"""Which columns a model is made of, and how a device's file is written."""

from numbers import Real
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from dsad_data.limits import MAX_FEATURES
from dsad_data.settings import Settings

# How a device's own file is written. Neighbours need not agree on these.
READING_OPTIONS = frozenset({"na_values", "encoding", "delimiter", "decimal"})


def as_list(value: Any) -> Any:
    """A list may be given as one number, or as text with commas."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return [value] if isinstance(value, Real) else value


class DataConfig(Settings):
    target: str = Field(min_length=1)
    features: tuple[str, ...] | None = None
    keep: tuple[str, ...] = ()
    weight: str | None = None
    na_values: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None

    _split_lists = field_validator("features", "keep", "na_values", mode="before")(as_list)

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
