"""How two contributions to a sum become one. A neighbour's that does not fit raises `PeerError`."""

from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dsad_protocol.errors import PeerError

T = TypeVar("T")


def add(ours: T, theirs: T) -> T:
    """Numbers and arrays add, lists join, and of two texts the first in order stays.

    Dicts merge key by key, and dataclasses field by field, unless they have a `merge` of their own.
    """
    merged: T = _add(ours, theirs, {})
    return merged


def add_but(**merges: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """A merge of dataclasses that adds every field but the named ones."""
    return lambda ours, theirs: _add(ours, theirs, merges)


def larger(ours: NDArray[np.float64], theirs: NDArray[np.float64]) -> NDArray[np.float64]:
    _check_shape(theirs.shape, ours.shape)
    return np.maximum(ours, theirs)


def _add(ours: Any, theirs: Any, merges: dict[str, Callable[[Any, Any], Any]]) -> Any:
    if ours is None or theirs is None:
        if ours is not theirs:
            raise PeerError("a part that only one of two neighbours has sent")
        return None
    if hasattr(ours, "merge"):
        try:
            return ours.merge(theirs)
        except ValueError as error:
            raise PeerError(str(error)) from None
    if is_dataclass(ours) and not isinstance(ours, type):
        parts = vars(ours).items()
        return type(ours)(**{name: merges.get(name, add)(part, vars(theirs)[name]) for name, part in parts})
    if isinstance(ours, dict):
        return theirs | {key: add(part, theirs[key]) if key in theirs else part for key, part in ours.items()}
    if isinstance(ours, np.ndarray):
        _check_shape(theirs.shape, ours.shape)
    return min(ours, theirs) if isinstance(ours, str) else ours + theirs


def _check_shape(shape: tuple[int, ...], due: tuple[int, ...]) -> None:
    if shape != due:
        raise PeerError(f"an array of shape {shape} where {due} is due")
