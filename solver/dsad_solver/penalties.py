"""The sparsity penalties, one class each: their values, slopes and exact proximal maps.

A penalty acts on one coefficient, and is applied elementwise. `strength` is the paper's λ.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from dsad_solver.arrays import Array

PenaltyKind = Literal["mcp", "scad", "lasso", "none"]

_NEARLY_FLAT = 1e-30  # stands in for a curvature of zero or less, whose result is not used


@dataclass(frozen=True)
class Penalty(ABC):
    strength: float
    is_convex: ClassVar[bool] = True

    @abstractmethod
    def value(self, w: Array) -> Array: ...

    @abstractmethod
    def slope(self, w: Array) -> Array:
        """The derivative at `|w|`. At zero it is the half-width of the subdifferential."""

    @abstractmethod
    def prox(self, v: Array, step: float | Array) -> Array:
        """The global minimiser of `step·value(w) + (w − v)²/2`, for any step of at least zero."""

    @abstractmethod
    def prox_float(self, v: float, step: float) -> float:
        """`prox` of one plain float, for coordinate loops, where NumPy's overhead would dominate."""

    def _soft_threshold(self, v: Array, step: float | Array) -> Array:
        """`(|v| − step·λ)₊`."""
        return np.maximum(np.abs(v) - step * self.strength, 0.0)


def _signed(size: Array, v: Array) -> Array:
    return np.copysign(size, v) + 0.0  # adding zero turns -0.0 into 0.0


@dataclass(frozen=True)
class NoPenalty(Penalty):
    def value(self, w: Array) -> Array:
        return np.zeros_like(w, dtype=np.float64)

    def slope(self, w: Array) -> Array:
        return np.zeros_like(w, dtype=np.float64)

    def prox(self, v: Array, step: float | Array) -> Array:
        return v + 0.0

    def prox_float(self, v: float, step: float) -> float:
        return v


@dataclass(frozen=True)
class Lasso(Penalty):
    """`λ|w|`."""

    def value(self, w: Array) -> Array:
        return self.strength * np.abs(w)

    def slope(self, w: Array) -> Array:
        return np.full_like(w, self.strength, dtype=np.float64)

    def prox(self, v: Array, step: float | Array) -> Array:
        return _signed(self._soft_threshold(v, step), v)

    def prox_float(self, v: float, step: float) -> float:
        shrunk = abs(v) - step * self.strength
        return math.copysign(shrunk, v) if shrunk > 0 else 0.0


@dataclass(frozen=True)
class ConcavePenalty(Penalty):
    """Flat beyond `γλ`, so that it does not shrink a large coefficient.

    With a long step the prox's problem is not convex. The map then jumps from the soft threshold straight
    to `v`, at the point where the two have the same objective.
    """

    gamma: float
    is_convex: ClassVar[bool] = False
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

    def prox(self, v: Array, step: float | Array) -> Array:
        size, curvature = np.abs(v), 1 - step / self.gamma
        firm = np.minimum(size, self._soft_threshold(v, step) / np.maximum(curvature, _NEARLY_FLAT))
        if (is_convex := np.greater(curvature, 0.0)).all():
            return _signed(firm, v)
        return _signed(
            np.where(is_convex, firm, size * (size > self.strength * np.sqrt(self.gamma * step))), v
        )

    def prox_float(self, v: float, step: float) -> float:
        strength, gamma, size = self.strength, self.gamma, abs(v)
        if step >= gamma:
            return v if size > strength * math.sqrt(gamma * step) else 0.0
        if (shrunk := size - step * strength) <= 0:
            return 0.0
        return v if size > strength * gamma else math.copysign(shrunk / (1 - step / gamma), v)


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

    def prox(self, v: Array, step: float | Array) -> Array:
        strength, gamma = self.strength, self.gamma
        size, shrunk, curvature = np.abs(v), self._soft_threshold(v, step), 1 - step / (gamma - 1)
        stretched = strength + (shrunk - strength) / np.maximum(curvature, _NEARLY_FLAT)
        continuous = np.minimum(size, np.maximum(shrunk, stretched))
        if (is_convex := np.greater(curvature, 0.0)).all():
            return _signed(continuous, v)
        jump = np.where(step > gamma + 1, np.sqrt(step * (gamma + 1)), (gamma + 1 + step) / 2)
        jumping = np.where(size > strength * jump, size, np.minimum(shrunk, strength))
        return _signed(np.where(is_convex, continuous, jumping), v)

    def prox_float(self, v: float, step: float) -> float:
        strength, gamma, size = self.strength, self.gamma, abs(v)
        shrunk = size - step * strength
        if shrunk <= 0 and step <= 1:  # the common case in a sparse model
            return 0.0
        jump = math.sqrt(step * (gamma + 1)) if step > gamma + 1 else (gamma + 1 + step) / 2
        if size > strength * max(jump, gamma):
            return v
        if shrunk > strength and step < gamma - 1:
            shrunk = strength + (shrunk - strength) / (1 - step / (gamma - 1))
        return math.copysign(shrunk, v) if shrunk > 0 else 0.0


CONVEX: dict[str, type[Penalty]] = {"lasso": Lasso, "none": NoPenalty}
CONCAVE: dict[str, type[ConcavePenalty]] = {"mcp": Mcp, "scad": Scad}


def make_penalty(kind: PenaltyKind, strength: float, gamma: float | None = None) -> Penalty:
    if kind in CONVEX:
        return CONVEX[kind](strength)
    return CONCAVE[kind](strength, CONCAVE[kind].default_gamma if gamma is None else gamma)
