"""Flags that follow from the fields of a settings class, and those that several commands share."""

import os
from collections.abc import Callable, Container
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from dsad.cli.app import variable_of
from dsad_errors.validation import Settings

Command = Callable[..., None]
Given = dict[str, Any]  # by field: only what the user gave, still as text


def flag(placeholder: str, description: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=placeholder, help=description, **more)


def switch(names: str, description: str) -> Any:
    return typer.Option(names, help=description)


def argument(placeholder: str, description: str) -> Any:
    return typer.Argument(metavar=placeholder, help=description)


Json = Annotated[bool, switch("--json", "Print JSON, not a table.")]
TlsDir = Annotated[Path | None, flag("DIR", "Mutual TLS: a folder with ca.crt, tls.crt and tls.key.")]
TOPOLOGY = flag("SHAPE|EDGES.csv", "ring (the default), path, star, complete, or a file of edges.")


def with_flags(
    parameter: str, settings: type[Settings], fields: Container[str]
) -> Callable[[Command], Command]:
    """Put a flag for each of the `fields` in the place of a command's `parameter`, which gets a `Given`.

    The settings class holds the defaults and the checks, so they are the same in a config file and in Python.
    """
    names = [name for name in settings.model_fields if name in fields]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gathering(**values: Any) -> None:
            given = {name: _value(name, values.pop(name), settings.is_switch(name)) for name in names}
            command(**values, **{parameter: {name: each for name, each in given.items() if each is not None}})

        parameters: list[Parameter] = []
        for own in signature(command).parameters.values():
            if own.name == parameter:
                parameters += [_parameter(settings, name) for name in names]
            else:
                parameters.append(own.replace(kind=Parameter.KEYWORD_ONLY))
        vars(gathering)["__signature__"] = signature(command).replace(parameters=parameters)
        return gathering

    return decorate


def _parameter(settings: type[Settings], name: str) -> Parameter:
    field, stem = settings.model_fields[name], name.strip("_").replace("_", "-")
    text, names = field.description or "", f"--{stem}"
    kind: Any = list[str] if "tuple" in str(field.annotation) else str
    if settings.is_switch(name):
        kind, names = bool, f"--{stem}/--no-{stem}"
    if not field.is_required() and field.default not in (None, ()):
        default = {True: "on", False: "off"}[field.default] if kind is bool else str(field.default)
        text += f" Default: {default.strip('(,)')}."
    option = flag(field.title or "", text, names, allow_from_autoenv=False)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option])


def _value(name: str, flagged: Any, is_switch: bool) -> Any:
    """The flag's, or else the variable's. Typer would cut a variable at the spaces in a column's name."""
    if flagged is not None:
        return ",".join(flagged) if isinstance(flagged, list) else flagged
    if is_switch and os.environ.get(variable_of(f"no_{name}"), "").lower() in ("1", "true", "yes", "on"):
        return False
    return os.environ.get(variable_of(name)) or None
