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
    """Flat beyond `γλ`, so that it does not shrink a large coefficient.

    With a long step the prox's problem is not convex. The map then jumps from the soft threshold straight
    to `v`, at the point where the two have the same objective.
    """

    gamma: float
    default_gamma: ClassVar[float]
    gamma_floor: ClassVar[float]

    def __post_init__(self) -> None:
        if not self.gamma > self.gamma_floor:
            raise ValueError(
                f"{type(self).__name__} needs a gamma above {self.gamma_floor:g}, not {self.gamma}"
            )


@dataclass(frozen=True)
class Mcp(ConcavePenalty):
    """Zhang's minimax concave penalty: `λ|w| − w²/2γ` up to `γλ`."""

    default_gamma: ClassVar[float] = 2.4  # the paper's
    gamma_floor: ClassVar[float] = 1.0

    def value(self, w: Array) -> Array:
        capped: Array = np.minimum(np.abs(w), self.gamma * self.strength)
        return self.strength * capped - capped**2 / (2 * self.gamma)

    def slope(self, w: Array) -> Array:
        return np.maximum(self.strength - np.abs(w) / self.gamma, 0.0)

    def prox(self, v: Value, step: Value) -> Value:
        strength, gamma = self.strength, self.gamma
        firm = _soft_threshold(v, step * strength) / _where(step < gamma, 1 - step / gamma, 1.0)
        return _where(abs(v) > strength * _where(step < gamma, gamma, (gamma * step) ** 0.5), v, firm)


@dataclass(frozen=True)
class Scad(ConcavePenalty):
    """Fan and Li's smoothly clipped absolute deviation: `λ|w| − (|w| − λ)₊²/2(γ − 1)` up to `γλ`."""

    default_gamma: ClassVar[float] = 3.7  # Fan and Li's, and the paper's
    gamma_floor: ClassVar[float] = 2.0

    def value(self, w: Array) -> Array:
        capped: Array = np.minimum(np.abs(w), self.gamma * self.strength)
        bent: Array = np.maximum(capped - self.strength, 0.0)
        return self.strength * capped - bent**2 / (2 * (self.gamma - 1))

    def slope(self, w: Array) -> Array:
        return np.clip((self.gamma * self.strength - np.abs(w)) / (self.gamma - 1), 0.0, self.strength)

    def prox(self, v: Value, step: Value) -> Value:
        strength, gamma, is_convex = self.strength, self.gamma, step < self.gamma - 1
        soft = _soft_threshold(v, step * strength)
        bent = _soft_threshold(soft, strength)
        firm = soft - bent + bent / _where(is_convex, 1 - step / (gamma - 1), 1.0)
        jump = _where(step > gamma + 1, (step * (gamma + 1)) ** 0.5, (gamma + 1 + step) / 2)
        return _where(abs(v) > strength * _where(is_convex, gamma, jump), v, firm)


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
