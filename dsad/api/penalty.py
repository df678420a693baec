"""A user's own penalty: what it implements, how it is checked, and how the solver comes to use it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from dsad_errors import InputError
from dsad_model.settings import ModelConfig
from dsad_solver import penalties
from dsad_solver.arrays import Array
from dsad_solver.penalties import Value

_TRIED_STRENGTH = 0.1  # where λ is yet to be chosen
_TRIED_SIZES = np.append(0.0, np.geomspace(1e-6, 1e2, 2001))  # of coefficients
_TRIED_STEP = 0.5
_SLACK = 1e-2  # for what the spacing of those sizes hides


class Penalty(ABC):
    """Subclass it for `penalty=`. Each method acts on every element of an array of coefficients."""

    @abstractmethod
    def value(self, w: Array, lambda_: float) -> Array:
        """The penalty, which depends on `|w|` alone and is zero at zero."""

    @abstractmethod
    def slope(self, w: Array, lambda_: float) -> Array:
        """Its derivative at `|w|`, from the right at zero."""

    def prox(self, v: Array, step: float, lambda_: float) -> Array:
        """The `w` that minimises `step·value(w) + (w − v)²/2`. Only the paper's schedule needs it."""
        raise InputError(f"penalty: schedule 'paper' needs {type(self).__name__}.prox")


@dataclass(frozen=True)
class _AtStrength(penalties.Penalty):
    """The solver's view of it. A strength of zero is no penalty, so the user's formulas may divide by λ."""

    own: Penalty

    def value(self, w: Array) -> Array:
        return self.own.value(w, self.strength) if self.strength else np.zeros_like(w)

    def slope(self, w: Array) -> Array:
        return self.own.slope(w, self.strength) if self.strength else np.zeros_like(w)

    def prox(self, v: Value, step: Value) -> Value:
        if not (step and self.strength):
            return v
        # A simulated agent asks for one coefficient at a time.
        return self.own.prox(np.array([v]), float(step), self.strength)[0]  # type: ignore[no-any-return]


class OwnPenaltyConfig(ModelConfig, arbitrary_types_allowed=True):
    """Settings that hold code. They serve only simulated agents, and never reach a file or a link."""

    penalty: Literal["custom"]  # type: ignore[assignment]
    own_penalty: Penalty = Field(exclude=True)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "OwnPenaltyConfig":
        config = cls.parse({**options, "penalty": "custom", "own_penalty": options["penalty"]})
        _check(config)
        return config

    def penalty_at(self, strength: float) -> penalties.Penalty:
        return _AtStrength(strength, self.own_penalty)


def _check(config: OwnPenaltyConfig) -> None:
    """A slip in a formula would otherwise give a wrong model that reports convergence."""
    strength = _TRIED_STRENGTH if config.lambda_ == "auto" else config.lambda_
    penalty, sizes = config.penalty_at(strength), _TRIED_SIZES

    def require(holds: Any, rule: str) -> None:
        if not np.all(holds):
            raise InputError(f"penalty {type(config.own_penalty).__name__}: {rule}")

    value, slope = penalty.value(sizes), penalty.slope(sizes)
    for name, found, mirrored in (
        ("value", value, penalty.value(-sizes)),
        ("slope", slope, penalty.slope(-sizes)),
    ):
        require(getattr(found, "shape", None) == sizes.shape, f"{name} must give an array like w")
        require(np.isfinite(found) & (found >= 0), f"{name} must be finite and at least 0, also at w = 0")
        require(np.isclose(found, mirrored), f"{name} must be the same at w and -w")
    integral = np.append(0.0, np.cumsum(np.diff(sizes) * (slope[1:] + slope[:-1]) / 2))
    require(
        np.isclose(value, integral, rtol=_SLACK, atol=1e-9),
        "value must be 0 at 0, and slope must be its derivative",
    )
    if config.lambda_ == "auto":
        require(np.isclose(slope[0], strength), "to have lambda chosen, slope must be lambda_ at w = 0")
    if config.schedule == "auto":
        require(
            np.diff(slope) <= 1e-9 * slope[0],
            "the auto schedule needs a slope that never rises with |w|. Use schedule='paper'",
        )
        return
    for v in (-3.0, -0.2 * strength, strength, 3 * strength):
        tried = np.append(penalty.prox(v, _TRIED_STEP), np.sign(v) * sizes)
        cost = _TRIED_STEP * penalty.value(tried) + (tried - v) ** 2 / 2
        require(cost[0] <= cost.min() * (1 + _SLACK), f"prox misses the minimum at v = {v:g}")
