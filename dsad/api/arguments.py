"""A caller's options and arrays. Every error names the argument at fault."""

from collections.abc import Callable, Collection, Mapping
from functools import wraps
from inspect import Parameter, signature
from typing import Any, TypeVar, cast

import numpy as np

from dsad.api.penalty import OwnPenaltyConfig, Penalty
from dsad_errors import InputError
from dsad_model.settings import FORECAST_OPTIONS, ModelConfig
from dsad_readings.settings import READING_OPTIONS
from dsad_service.devices import check_device_id
from dsad_solver.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])

_NOT_FOR_ARRAYS = READING_OPTIONS - {"time", "zone"} | {"target", "features", "weight", "screen", "track"}


def with_options(*but: str) -> Callable[[Function], Function]:
    """Spell a function's `**options` out as the model's settings, for `help()` and for scikit-learn.

    The function gets all of them, with their defaults filled in.
    """

    def decorate(function: Function) -> Function:
        *own, _ = signature(function).parameters.values()
        left_out = {*_NOT_FOR_ARRAYS, *FORECAST_OPTIONS, "false_alarms", *but, *(each.name for each in own)}
        options = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=field.default)
            for name, field in ModelConfig.model_fields.items()
            if name not in left_out
        ]
        spelled_out = signature(function).replace(parameters=[*own, *options])

        @wraps(function)
        def with_defaults(*args: Any, **keywords: Any) -> Any:
            bound = spelled_out.bind(*args, **keywords)
            bound.apply_defaults()
            return function(*bound.args, **bound.kwargs)

        vars(with_defaults)["__signature__"] = spelled_out
        return cast(Function, with_defaults)

    return decorate


def parse_options(options: Mapping[str, Any]) -> ModelConfig:
    """NumPy's arrays and numbers count as lists and plain numbers."""
    plain = {
        key: each.tolist() if isinstance(each, np.ndarray | np.generic) else each
        for key, each in options.items()
    }
    if isinstance(penalty := plain.get("penalty", ""), Penalty):
        return OwnPenaltyConfig.of(plain)
    if not isinstance(penalty, str):
        raise InputError(f"penalty must be a name, or an instance of dsad.Penalty, not {penalty!r:.60}")
    return ModelConfig.parse(plain)


def finite_array(values: Any, argument: str, dimensions: int, may_lack: bool = False) -> Array:
    """With `may_lack`, NaN stands for a missing value."""
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"its type is {given.dtype}")
        array = given.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{argument} must be an array of real numbers: {error}") from None
    if array.ndim != dimensions:
        axes = "(rows, features)" if dimensions == 2 else "(rows,)"
        raise InputError(f"{argument} must have shape {axes}, not {array.shape}")
    faulty = np.isinf(array) if may_lack else ~np.isfinite(array)
    if (faulty := faulty | (np.ma.isMaskedArray(values) and values.mask)).any():
        place = ", ".join(map(str, np.argwhere(faulty)[0]))
        raise InputError(f"{argument} holds NaN, infinity or a masked value at [{place}]")
    return array


def row_values(values: Any, argument: str, rows: int, may_lack: bool = False) -> Array:
    array = finite_array(values, argument, 1, may_lack)
    if len(array) != rows:
        raise InputError(f"{argument} has {len(array)} values for {rows} rows of X")
    return array


def row_weights(values: Any, argument: str, rows: int) -> Array:
    weights = row_values(values, argument, rows)
    if (weights < 0).any():
        raise InputError(f"{argument} is negative at [{np.argmax(weights < 0)}]")
    return weights


def device_name(label: Any) -> str:
    """A group label or graph node as a device id. 3 and 3.0 are the same device."""
    return str(int(label) if isinstance(label, float | np.floating) and label.is_integer() else label)


def by_device(values: Any, argument: str, like: Collection[str] = ()) -> dict[str, Any]:
    """One entry per device, from a mapping by name or from a sequence, whose devices are "0", "1", …"""
    if isinstance(values, str) or hasattr(values, "columns") or not np.iterable(values):
        raise InputError(f"{argument} must be a list or dict with one array per device")
    entries = values if isinstance(values, Mapping) else dict(enumerate(values))
    try:
        named = {check_device_id(device_name(label)): entry for label, entry in entries.items()}
    except InputError as error:
        raise InputError(f"{argument}: {error}") from None
    if not named:
        raise InputError(f"{argument} holds no device")
    if len(named) < len(entries):
        raise InputError(f"{argument} has two keys that read as the same device name")
    if like and len(named) != len(like):
        raise InputError(f"{argument} has {len(named)} entries for {len(like)} devices of X")
    if absent := [device for device in like if device not in named]:
        raise InputError(f"{argument} has no entry for device {absent[0]!r} of X")
    return named
