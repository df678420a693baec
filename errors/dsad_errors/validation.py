"""The base of every table of settings: unknown keys are refused, and errors are one plain sentence."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from dsad_errors import InputError
from dsad_errors.wording import suggest


def setting(default: Any, placeholder: str, description: str, **limits: Any) -> Any:
    """A field that is also a flag. `--help` shows it as `--name PLACEHOLDER  description`."""
    return Field(default, title=placeholder, description=description, **limits)


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, populate_by_name=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        """A key may be spelled as its flag is: `max-rounds`, or `no-screen` for a switch."""
        if not isinstance(given, Mapping):
            return given
        keys = {name: field.alias or name for name, field in cls.model_fields.items()}
        values: dict[str, Any] = {}
        for key, value in given.items():
            name = str(key).replace("-", "_")
            if name.startswith("no_") and cls.is_switch(name[3:]) and isinstance(value, bool):
                name, value = name[3:], not value
            if (name := keys.get(name, name)) not in keys.values():
                raise ValueError(f"unknown key {key!r}.{suggest(name, keys.values())}")
            if name in values:
                raise ValueError(f"{name} is given twice")
            if isinstance(value, bool) and name in keys and not cls.is_switch(name):
                raise ValueError(f"{name} cannot be {str(value).lower()}")
            values[name] = value
        return values

    @classmethod
    def is_switch(cls, name: str) -> bool:
        return name in cls.model_fields and cls.model_fields[name].annotation in (bool, bool | None)

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Validate `values`, raising `InputError` for the first one at fault."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(describe(error)) from None


def describe(error: ValidationError) -> str:
    """The first fault of a pydantic error, with the place where it stands."""
    fault = error.errors(include_url=False)[0]
    place = ".".join(str(part) for part in fault["loc"] if not isinstance(part, int))
    if fault["type"] == "missing":
        return f"{place} is required"
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    else:
        message = f"{fault['msg'][0].lower()}{fault['msg'][1:]}, not {fault['input']!r:.60}"
    return f"{place}: {message}" if place else message
