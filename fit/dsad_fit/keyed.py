"""Sums of dicts whose keys differ between devices, such as the names of their columns.

Masks cancel only if all devices send the same shape. So the keys go first, in the clear.
"""

from collections.abc import Callable, Iterable
from dataclasses import is_dataclass
from itertools import chain
from typing import Any, NoReturn, TypeVar, cast

from dsad_protocol.collective import Sum
from dsad_protocol.lanes import public

T = TypeVar("T")
_KEYS = Sum[list[str], list[str]]("keys")
_REFUSAL = Sum[dict[str, int], None]("cause of failure")


def blank(value: T) -> T:
    """With its keys alone: each number is zero, and each list is empty."""
    return cast(T, _combined([value], lambda _: 0, lambda _: []))


def added(values: Iterable[T]) -> T:
    """Dicts key by key, and dataclasses field by field. Lists are joined, and will travel in the clear."""
    return cast(T, _combined(list(values), sum, lambda lists: public(chain(*lists))))


def _combined(values: list[Any], numbers: Callable[[Any], Any], lists: Callable[[Any], Any]) -> Any:
    first = values[0]
    if is_dataclass(first) and not isinstance(first, type):
        return type(first)(**_combined([vars(each) for each in values], numbers, lists))
    if isinstance(first, dict):
        keys = dict.fromkeys(key for each in values for key in each)
        return {key: _combined([each[key] for each in values if key in each], numbers, lists) for key in keys}
    return lists(values) if isinstance(first, list) else numbers(values)


async def fail_with_total(own: dict[str, int], fail: Callable[[dict[str, int]], NoReturn]) -> None:
    """Ends the fit with the error that `fail` makes of the network's counts."""
    keys = await _KEYS(public(own), lambda keys: keys)
    await _REFUSAL({key: own.get(key, 0) for key in keys}, fail)
