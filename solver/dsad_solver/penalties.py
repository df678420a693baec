"""The sparsity penalties: their values, slopes and exact proximal maps."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsad_solver.arrays import Array

PenaltyKind = Literal["mcp", "scad", "lasso", "none"]


@dataclass(frozen=True, slots=True)
class Penalty:
    """A penalty on one coefficient, applied elementwise.

    `strength` is the paper's λ. MCP and SCAD are flat beyond `gamma * strength`; the others ignore `gamma`.
    """

    kind: PenaltyKind
    strength: float
    gamma: float | None = None

    def __post_init__(self) -> None:
        floor = {"mcp": 1, "scad": 2}.get(self.kind)
        if floor is not None and not self._gamma > floor:
            raise ValueError(f"{self.kind} needs a gamma above {floor}, not {self.gamma}")

    @property
    def _gamma(self) -> float:
        return self.gamma or 0.0

    def value(self, w: Array) -> Array:
        size, strength, gamma = np.abs(w), self.strength, self._gamma
        if self.kind == "none":
            return np.zeros_like(size, dtype=np.float64)
        if self.kind == "lasso":
            return strength * size
        capped: Array = np.minimum(size, gamma * strength)
        if self.kind == "mcp":
            return strength * capped - capped**2 / (2 * gamma)
        bent: Array = np.maximum(capped - strength, 0.0)
        return strength * capped - bent**2 / (2 * (gamma - 1))

    def slope(self, w: Array) -> Array:
        """The derivative at `|w|`. At zero it is λ, the half-width of the subdifferential."""
        size, strength, gamma = np.abs(w), self.strength, self._gamma
        if self.kind == "mcp":
            return np.maximum(strength - size / gamma, 0.0)
        if self.kind == "scad":
            return np.clip((gamma * strength - size) / (gamma - 1), 0.0, strength)
        return np.full_like(size, strength if self.kind == "lasso" else 0.0, dtype=np.float64)

    def prox(self, v: Array, step: float | Array) -> Array:
        """The global minimiser of `step * value(w) + (w - v)² / 2`, for any step of at least zero.

        From a step of γ (MCP) or γ − 1 (SCAD) that problem is not convex, and the map jumps from the
        soft threshold straight to `v`, at the point where the two have the same objective.
        """
        if self.kind == "none":
            return v + 0.0
        size = np.abs(v)
        shrunk = np.maximum(size - step * self.strength, 0.0)
        if self.kind != "lasso":
            shrunk = self._unshrink(size, shrunk, step)
        return np.copysign(shrunk, v) + 0.0  # Adding zero turns -0.0 into 0.0.

    def _unshrink(self, size: Array, shrunk: Array, step: float | Array) -> Array:
        """Give back what the soft threshold took from values past the point where the penalty bends."""
        strength, gamma = self.strength, self._gamma
        bend, curvature = (
            (0.0, 1 - step / gamma) if self.kind == "mcp" else (strength, 1 - step / (gamma - 1))
        )
        stretched = bend + (shrunk - bend) / np.maximum(curvature, 1e-30)
        continuous: Array = np.minimum(size, np.maximum(shrunk, stretched))
        if (convex := np.greater(curvature, 0.0)).all():
            return continuous
        if self.kind == "mcp":
            jump = np.sqrt(gamma * step)
        else:
            jump = np.where(step > gamma + 1, np.sqrt(step * (gamma + 1)), (gamma + 1 + step) / 2)
        return np.where(convex, continuous, np.where(size > strength * jump, size, np.minimum(shrunk, bend)))

    def prox_float(self, v: float, step: float) -> float:
        """`prox` of one plain float, for coordinate loops, where NumPy's overhead would dominate."""
        kind, strength, gamma = self.kind, self.strength, self.gamma or 0.0
        if kind == "none":
            return v
        size = abs(float(v))
        shrunk = size - step * strength
        if shrunk <= 0.0 and step <= 1.0:  # the common case in a sparse model, and alike for every kind
            return 0.0
        if kind == "mcp":
            if size > strength * (gamma if step < gamma else math.sqrt(gamma * step)):
                return v
            if shrunk > 0 and step < gamma:
                shrunk /= 1 - step / gamma
        elif kind == "scad":
            jump = math.sqrt(step * (gamma + 1)) if step > gamma + 1 else (gamma + 1 + step) / 2
            if size > strength * (jump if jump > gamma else gamma):
                return v
            if shrunk > strength and step < gamma - 1:
                shrunk = strength + (shrunk - strength) / (1 - step / (gamma - 1))
        return 0.0 if shrunk <= 0 else math.copysign(shrunk, v)
