"""A model of many terms as people read it: for each feature, how much it matters and its curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from dsad_model.document import Model, coefficient_matrix
from dsad_model.prediction.rhythms import Rhythms
from dsad_model.terms import factors
from dsad_model.terms.clock import Clock
from dsad_model.terms.factors import COMPASS, HORIZON, RHYTHM, TIMES, Factor, Term, column_of, subject_of
from dsad_model.terms.schema import Expansion
from dsad_model.terms.spread import Spread
from dsad_readings.syntax.units import unit_in_name
from dsad_readings.times.durations import DAY, HOUR, WEEK, YEAR
from dsad_solver.arrays import Array

_POINTS = 49
_LEAST_RHYTHM = 0.01  # of the variance that the target's past adds
# For each cycle: what its axis counts, the seconds in one, and when it starts. 1970 began on a Thursday.
_AXES = {
    DAY: ("hour of the day ({zone})", HOUR, 0),
    WEEK: ("days since Monday", DAY, 4 * DAY),
    YEAR: ("day of the year", DAY, 0),
}


@dataclass(frozen=True)
class Effect:
    """A curve is the change in the prediction if the feature stayed at `x`, and others at their median."""

    name: str
    importance: list[float]  # for each τ: the standard deviation of its own terms, in the target's units
    together: dict[str, float]  # the same of its products with other features, averaged over τ
    partners: list[str]  # those other features, the most important first
    has_past: bool  # whether lags or running means take part
    axis: str
    x: list[float] | list[str]
    curves: list[list[float]]  # for each τ
    has_curve: bool  # False if they are too flat to explain its importance, as when only its changes count


def effects_of(model: Model, rhythms: Sequence[Rhythms] = ()) -> list[Effect]:
    """At the furthest horizon, the most important first. A plain model has none: its coefficients say all.

    With some devices' `rhythms`, those count for the clock and not for the target's past.
    """
    if (expansion := model.expansion) is None:
        return []
    # A term with a Lead is zero at the furthest horizon.
    slopes = zip(expansion.terms.values(), coefficient_matrix(model.fits, model.terms).T, strict=False)
    used = [(term, own) for term, own in slopes if own.any() and factors.Lead not in map(type, term)]
    names = dict.fromkeys(subject_of(factor) for term, _ in used for factor in term)
    effects = [_effect(model, expansion, name, used) for name in names]
    effects = _by_the_clock(model, expansion, effects, rhythms) if rhythms else effects
    return sorted(effects, key=lambda each: -math.hypot(fmean(each.importance), *each.together.values()))


def _effect(model: Model, expansion: Expansion, name: str, used: list[tuple[Term, Array]]) -> Effect:
    own = [factor for term, _ in used for factor in term if subject_of(factor) == name]
    axis, shown, x = _axis(model, expansion, name, own[0])
    curves = np.zeros((len(model.fits), len(x)))
    for term, slopes in used:
        if all(subject_of(factor) == name for factor in term):
            curves += slopes[:, None] * math.prod(_values(factor, x) for factor in term)
    if isinstance(own[0], factors.Ramp):
        curves -= np.array([[np.interp(Spread(expansion.spreads[name]).at(0.5), x, each)] for each in curves])
    # The fit measured importances on a typical device. For what only this device uses, the curve gives one.
    size = expansion.scale.factor if expansion.scale else 1.0
    measured = [size * fit.importance.get(name, 0.0) for fit in model.fits]
    importance = [each or float(curve.std()) for each, curve in zip(measured, curves, strict=True)]
    together: dict[str, float] = {}
    for product, spread in (item for fit in model.fits for item in fit.importance.items()):
        parts = product.split(TIMES)
        if product != name and name in parts and not (len(model.horizons) > 1 and HORIZON in parts):
            together[product] = together.get(product, 0.0) + size * spread / len(model.fits)
    products = sorted(together, key=lambda product: -together[product])
    partners = list(dict.fromkeys(each for one in products for each in one.split(TIMES) if each != name))
    has_past = any(isinstance(factor, factors.Ramp) and factor.signal.past for factor in own)
    # Were it to act through its level, its curve would span at least twice its standard deviation.
    has_curve = bool(np.ptp(curves, axis=1).mean() > fmean(importance) * has_past)
    return Effect(name, importance, together, partners, has_past, axis, shown, curves.tolist(), has_curve)


def _by_the_clock(
    model: Model, expansion: Expansion, effects: list[Effect], rhythms: Sequence[Rhythms]
) -> list[Effect]:
    size, named = expansion.scale.factor if expansion.scale else 1.0, {each.name: each for each in effects}
    hours, weekdays, variances = (np.mean(each, axis=0) for each in zip(*rhythms, strict=True))
    is_shown = variances[:2] > _LEAST_RHYTHM * variances[2]
    kept = math.sqrt(max(1 - variances[:2] @ is_shown / (variances[2] or 1.0), 0.0))
    if own := named.get(model.target):
        named[own.name] = replace(own, importance=[kept * each for each in own.importance])
    if is_shown.any():
        named.pop(RHYTHM, None)
    for at in np.flatnonzero(is_shown):
        period, profile = ((DAY, hours), (WEEK, weekdays))[at]
        wave = factors.Wave("sin", period)
        cycle = named.get(name := subject_of(wave)) or _effect(
            model, expansion, name, [((wave,), np.zeros(len(model.fits)))]
        )
        # An hour's mean is shown at its start, as a reading is, and a day's at its noon.
        added = np.interp(np.array(cycle.x), np.arange(len(profile)) + at / 2, profile, period=len(profile))
        levels = len(model.fits)
        importance, curves = [size * math.sqrt(variances[at])] * levels, [(size * added).tolist()] * levels
        named[name] = replace(cycle, importance=importance, curves=curves, has_curve=True)
    return list(named.values())


def with_unit(model: Model, name: str) -> str:
    unit = model.units.get(name)
    return f"{name} ({unit})" if unit and unit_in_name(name) is None else name


def _axis(model: Model, expansion: Expansion, name: str, factor: Factor) -> tuple[str, list[Any], np.ndarray]:
    """Its title, its points as people see them, and the same points as the terms take them."""
    if isinstance(factor, factors.Holiday):
        return name, ["no", "yes"], np.array([0.0, 1.0])
    if (column := column_of(factor)) in model.levels or isinstance(factor, factors.Indicator):
        levels = model.levels.get(column or "", model.devices)
        levels = sorted(levels, key=lambda level: (COMPASS.get(level.upper(), 0), len(level), level))
        return name, levels, np.array(levels)
    if column is None:  # a cycle of the clock, or the device's weekly rhythm
        period = factor.period if isinstance(factor, factors.Wave) else WEEK
        title, unit, start = _AXES.get(period, ("seconds", 1, 0))
        seconds = (
            np.linspace(0, period, _POINTS)
            if isinstance(factor, factors.Wave)
            else np.arange(0.0, WEEK, HOUR)
        )
        return title.format(zone=model.zone or "UTC"), (seconds / unit).tolist(), seconds + start
    spread, scale = Spread(expansion.spreads[name]), expansion.scale
    low, high = spread.at(0.01), spread.at(0.99)
    low, high = (low, high) if low < high else (spread.at(0.001), spread.at(0.999))
    digits = -math.floor(math.log10((high - low) / 10)) if low < high else 12  # the ends are no more exact
    x = np.linspace(round(low, digits), round(high, digits), _POINTS)
    return with_unit(model, name), (scale.inverse(x) if scale and scale.column == name else x).tolist(), x


def _values(factor: Factor, x: np.ndarray) -> np.ndarray:
    """Of a feature that stays at `x`, so that its changes are zero."""
    match factor:
        case factors.Indicator():
            return np.asarray(x == factor.level)
        case factors.Wave() if x.dtype.kind == "U":
            return factor.at(np.array([COMPASS.get(each.upper(), np.nan) for each in x]))
        case factors.Rhythm():
            return Clock(x, x, ()).usual(factor, x)
        case factors.Holiday():
            return np.asarray(x * (factor.holiday == "then"))
        case factors.Ramp() if factor.signal.is_change:
            x = 0 * x
    return np.asarray(factor.at(x))
