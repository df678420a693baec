"""The sparsity penalties: their values, slopes and exact proximal maps.

A penalty acts on one coefficient, and is applied elementwise. `strength` is the paper's λ.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np

from dsad_solver.arrays import Array

PenaltyKind = Literal["mcp", "scad", "lasso", "none"]
Value = TypeVar("Value", float, Array)


@dataclass(frozen=True)
class Penalty(ABC):
    strength: float

    @abstractmethod
    def value(self, w: Array) -> Array: ...

    @abstractmethod
    def slope(self, w: Array) -> Array:
        """The derivative at `|w|`. At zero it is the half-width of the subdifferential."""

    @abstractmethod
    def prox(self, v: Value, step: Value) -> Value:
        """The global minimiser of `step·value(w) + (w − v)²/2`, for any step of at least zero."""


@dataclass(frozen=True)
class Lasso(Penalty):
    """`λ|w|`."""

    def value(self, w: Array) -> Array:
        return self.strength * np.abs(w)

    def slope(self, w: Array) -> Array:
        return np.full_like(w, self.strength, dtype=np.float64)

    def prox(self, v: Value, step: Value) -> Value:
        return _soft_threshold(v, step * self.strength)


@dataclass(frozen=True)
class ConcavePenalty(Penalty):
    """`λ|w| − (|w| − kλ)₊²/2(γ − k)` up to `γλ`, and flat beyond, so that it spares a large coefficient.

    With a step of `γ − k` or more the prox's problem is not convex. The map then jumps from the soft
    threshold straight to `v`, at the point where the two have the same objective.
    """

    gamma: float
    knee: ClassVar[float]  # k
    default_gamma: ClassVar[float]
    gamma_floor: ClassVar[float]  # γ must lie above it

    def value(self, w: Array) -> Array:
        capped: Array = np.minimum(np.abs(w), self.gamma * self.strength)
        bent: Array = np.maximum(capped - self.knee * self.strength, 0.0)
        return self.strength * capped - bent**2 / (2 * (self.gamma - self.knee))

    def slope(self, w: Array) -> Array:
        bent: Array = np.maximum(np.abs(w) - self.knee * self.strength, 0.0)
        return np.maximum(self.strength - bent / (self.gamma - self.knee), 0.0)

    def prox(self, v: Value, step: Value) -> Value:
        strength, gamma, knee = self.strength, self.gamma, self.knee
        if isinstance(v, float) and step <= 1 and abs(v) <= step * strength:
            return 0.0  # a short cut for the common case in a sparse model
        soft, is_convex = _soft_threshold(v, step * strength), step < gamma - knee
        bent = _soft_threshold(soft, knee * strength) if knee else soft
        firm = soft - bent + bent / _where(is_convex, 1 - step / (gamma - knee), 1.0)
        jump = _where(step > gamma + knee, (step * (gamma + knee)) ** 0.5, (gamma + knee + step) / 2)
        return _where(abs(v) > strength * _where(is_convex, gamma, jump), v, firm)


class Mcp(ConcavePenalty):
    """Zhang's minimax concave penalty. The default γ is the paper's."""

    knee, default_gamma, gamma_floor = 0.0, 2.4, 1.0


class Scad(ConcavePenalty):
    """Fan and Li's smoothly clipped absolute deviation. The default γ is theirs, and the paper's."""

    knee, default_gamma, gamma_floor = 1.0, 3.7, 2.0


CONCAVE: dict[str, type[ConcavePenalty]] = {"mcp": Mcp, "scad": Scad}


def make_penalty(kind: PenaltyKind, strength: float, gamma: float | None = None) -> Penalty:
    if kind in CONCAVE:
        return CONCAVE[kind](strength, CONCAVE[kind].default_gamma if gamma is None else gamma)
    return Lasso(strength if kind == "lasso" else 0.0)


def nearest_subgradient(w: Array, slopes: Array, pull: Array) -> Array:
    """The subgradient of `Σ slopes·|w|` that is nearest to `pull`. At an optimum the two are equal."""
    return np.where(w == 0, pull.clip(-slopes, slopes), np.sign(w) * slopes)


def _soft_threshold(v: Value, limit: Value | float) -> Value:
    return v - _where(v > limit, limit, _where(v < -limit, -limit, v))


def _where(condition: Any, chosen: Value | float, other: Value | float) -> Value:
    """`np.where`, but quick on the single numbers of a coordinate loop."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, chosen, other)  # type: ignore[return-value]
    return chosen if condition else other  # type: ignore[return-value]
