"""A model of many terms as people read it: for each feature, how much it matters and its curve."""

import math
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from dsad_model.document import Model, coefficient_matrix
from dsad_model.terms.clock import Clock
from dsad_model.terms.factors import (
    COMPASS,
    HORIZON,
    TIMES,
    Factor,
    Holiday,
    Indicator,
    Lead,
    Ramp,
    Rhythm,
    Term,
    Wave,
    column_of,
    subject_of,
)
from dsad_model.terms.spread import Spread
from dsad_readings.syntax.units import unit_in_name
from dsad_readings.times.durations import DAY, HOUR, WEEK, YEAR
from dsad_solver.arrays import Array

_POINTS = 49
# For each cycle: what its axis counts, the seconds in one, and when it starts. 1970 began on a Thursday.
_AXES = {
    DAY: ("hour of the day", HOUR, 0),
    WEEK: ("days since Monday", DAY, 4 * DAY),
    YEAR: ("day of the year", DAY, 0),
}


@dataclass(frozen=True)
class Effect:
    """A curve is the change in the prediction, were the feature to stay at `x` and all others at
    their median.
    """

    name: str
    importance: list[float]  # for each τ: the standard deviation of its own terms, in the target's units
    together: dict[str, float]  # the same of its products with other features, averaged over τ
    partners: list[str]  # those other features, the most important first
    has_past: bool  # whether lags or running means take part
    axis: str
    x: list[float] | list[str]
    curves: list[list[float]]  # for each τ
    has_curve: bool  # False if they are too flat to explain its importance, as when only its changes count


def effects_of(model: Model) -> list[Effect]:
    """At the furthest horizon, the most important first. A plain model's coefficients say it all."""
    terms = list(model.expansion.terms.values()) if model.expansion else []
    slopes = coefficient_matrix(model.fits, model.terms)[:, : len(terms)]
    used = [
        (term, column)
        for term, column in zip(terms, slopes.T, strict=True)
        if column.any() and not any(isinstance(each, Lead) for each in term)
    ]
    # Importances are measured on a typical device.
    size = model.expansion.scale.factor if model.expansion and model.expansion.scale else 1.0
    effects = []
    for name in dict.fromkeys(subject_of(factor) for term, _ in used for factor in term):
        factors = [factor for term, _ in used for factor in term if subject_of(factor) == name]
        axis, shown, x = _axis(model, name, factors[0])
        curves = np.zeros((len(model.fits), len(x)))
        for term, column in used:
            if all(subject_of(factor) == name for factor in term):
                curves += column[:, None] * _values(term, x)
        if isinstance(factors[0], Ramp):
            median = Spread(model.expansion.spreads[name]).at(0.5) if model.expansion else 0.0
            curves -= np.array([np.interp(median, x, curve) for curve in curves])[:, None]
        together: dict[str, float] = {}
        for product, spread in (item for fit in model.fits for item in fit.importance.items()):
            parts = product.split(TIMES)
            if product != name and name in parts and not (len(model.horizons) > 1 and HORIZON in parts):
                together[product] = together.get(product, 0.0) + size * spread / len(model.fits)
        has_past = any(isinstance(factor, Ramp) and factor.signal.past for factor in factors)
        # What only this device's correction uses has no measured importance, so its curve gives one.
        importance = [
            size * fit.importance.get(name, 0.0) or float(curve.std())
            for fit, curve in zip(model.fits, curves, strict=True)
        ]
        # What acts through its level spans at least twice its standard deviation.
        has_curve = bool(np.ptp(curves, axis=1).mean() > fmean(importance) * has_past)
        products = sorted(together, key=lambda product: -together[product])
        partners = list(dict.fromkeys(each for one in products for each in one.split(TIMES) if each != name))
        effects.append(
            Effect(name, importance, together, partners, has_past, axis, shown, curves.tolist(), has_curve)
        )
    return sorted(
        effects, key=lambda effect: -math.hypot(fmean(effect.importance), *effect.together.values())
    )


def with_unit(model: Model, name: str) -> str:
    unit = model.units.get(name)
    return f"{name} ({unit})" if unit and unit_in_name(name) is None else name


def _axis(model: Model, name: str, factor: Factor) -> tuple[str, list[float] | list[str], np.ndarray]:
    """Its title, the points as they are shown, and as the terms take them."""
    column = column_of(factor)
    if isinstance(factor, Holiday):
        return name, ["no", "yes"], np.array([0.0, 1.0])
    if column in model.levels or isinstance(factor, Indicator):
        levels = sorted(
            model.levels.get(column or "", model.devices),
            key=lambda level: (COMPASS.get(level.upper(), 0), len(level), level),
        )
        return name, levels, np.array(levels)
    if isinstance(factor, Rhythm):
        title, unit, start = _AXES[WEEK]
        seconds = np.arange(0, WEEK, HOUR, dtype=np.float64)
        return title, (seconds / unit).tolist(), seconds + start
    if isinstance(factor, Wave) and column is None:
        title, unit, start = _AXES.get(factor.period, ("seconds", 1, 0))
        seconds = np.linspace(0, factor.period, _POINTS)
        return (
            f"{title} ({model.zone or 'UTC'})" if unit == HOUR else title,
            (seconds / unit).tolist(),
            seconds + start,
        )
    spread = Spread(model.expansion.spreads[name] if model.expansion else ())
    low, high = spread.at(0.01), spread.at(0.99)
    low, high = (low, high) if low < high else (spread.at(0.001), spread.at(0.999))
    digits = (
        -math.floor(math.log10((high - low) / 10)) if low < high else 12
    )  # the quantiles are no more exact
    x = np.linspace(round(low, digits), round(high, digits), _POINTS)
    scale = model.expansion and model.expansion.scale
    shown = scale.inverse(x) if scale and scale.column == name else x
    return with_unit(model, name), shown.tolist(), x


def _values(term: Term, x: np.ndarray) -> Array:
    product = np.ones(len(x))
    for factor in term:
        if isinstance(factor, Indicator):
            product *= x == factor.level
        elif isinstance(factor, Wave):
            product *= factor.at(
                np.array([COMPASS.get(each.upper(), np.nan) for each in x]) if x.dtype.kind == "U" else x
            )
        elif isinstance(factor, Ramp):
            product *= factor.at(0 * x if factor.signal.is_change else x)
        elif isinstance(factor, Rhythm):
            product *= Clock(x, x, ()).usual(factor, x)
        elif isinstance(factor, Holiday):
            product *= x * (factor.holiday == "then")
    return product
