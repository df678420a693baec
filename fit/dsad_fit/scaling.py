"""Set-up: pooled moments and the response scale, and with them the working units."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import numpy as np

from dsad_errors import InputError
from dsad_fit.agreement import kept_terms
from dsad_fit.diagnosis import design_warnings, stuck_columns
from dsad_fit.keyed import fail_with_total
from dsad_fit.own_rows import UNDER_MIN_ROWS
from dsad_fit.pace import Pace
from dsad_fit.participant import Participant
from dsad_fit.problem import Problem, pooled_quantiles
from dsad_model.terms.design import Design
from dsad_model.terms.schema import Schema
from dsad_protocol.collective import Sum, in_lockstep
from dsad_protocol.errors import COLLECTING, NoRowsError
from dsad_protocol.lanes import public, rounded, wide
from dsad_solver.admm import laplacian_spectrum
from dsad_solver.arrays import Array, Mask
from dsad_solver.moments import Moments, Products, redundant
from dsad_solver.objective import Pooled, ScaledPenalty, Units
from dsad_solver.rows import Rows
from dsad_solver.standard_errors import BLOCKS, ROUGH_BLOCKS

_QUARTILES = np.array([0.25, 0.5, 0.75])
_NORMAL_IQR = 1.349  # in standard deviations
_SAME_SPREAD = 1.5  # a column whose deviation changes by more than this factor outdates the kept moments
_RAW_STEP, _WHITE_STEP = 2.0**-50, 2.0**-70  # of the products, in the user's units and once they are whitened
_ROUGH, _EXACT = 1e-5, 1e-8  # the error that a variance may have, in any direction
_MOST_PASSES = 5


@dataclass(frozen=True)
class Census:
    rows: int
    products: Products | None  # or else the `offsets` from the moments that are kept
    offsets: Array | None
    stuck: list[tuple[str, str]]  # a column, and a device on which it never changes
    reasons: list[str]  # for which rows were dropped


@dataclass(frozen=True)
class Scaling:
    rows: int
    fitted: list[int]  # the terms that get a coefficient
    spectrum: float
    reasons: list[str]
    moments: Moments | None = None
    offsets: Array | None = None


# Moments ask for the products in that frame. None asks for the first, since the kept moments no longer hold.
SCALE = Sum[Census, Scaling | Moments | None]("scale")


async def require_rows(rows: int, dropped: dict[str, int]) -> None:
    """`rows` are the network's, and `dropped` this device's."""

    def fail(dropped: dict[str, int]) -> NoReturn:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())
        if is_young := any(reason.endswith(" later") for reason in dropped):
            reasons += "; a forecast needs readings that lie its horizon apart"
        if is_young or UNDER_MIN_ROWS in dropped:
            raise NoRowsError(f"{COLLECTING}no row is usable ({reasons})")
        raise InputError(f"no row is usable ({reasons})")

    if not rows:
        await fail_with_total(dropped, fail)


def _products(local: Moments, frame: Moments | None) -> Products:
    """In their lanes. Without a frame nothing is known of the columns' sizes, and the squares tell them."""
    own = local.products_in(frame or Moments.unit(len(local.mean)))
    if frame is None:
        return Products(own.mass, wide(own.sums), wide(own.squares), rounded(own.products, _RAW_STEP, 123))
    return Products(
        own.mass, *(rounded(each, _WHITE_STEP, 75) for each in (own.sums, own.squares, own.products))
    )


def _offsets(local: Moments, earlier: Moments) -> Array:
    sizes = np.where(earlier.deviation > 0, earlier.deviation, _scales(np.abs(earlier.mean)))
    return rounded(local.offsets_from(earlier), earlier.mass * sizes ** np.arange(3)[:, None] * 2.0**-44, 51)


async def scale_problem(
    device: Participant,
    rows: Rows,
    design: Design,
    schema: Schema,
    pace: Pace,
    earlier: Moments | None = None,
    quantiles: dict[float, float] | None = None,
) -> Problem:
    """Takes over `rows`, whose `x` it scales in place.

    The `earlier` covariance serves again if it can. Means and deviations are measured in any case.
    `quantiles` are the target's at each τ and quartile, if they are known already.
    """
    config, dropped = device.config, design.dropped
    terms, kept = schema.terms, kept_terms(schema.definitions, config.keep)
    names, measured = (*terms, config.target), (*schema.features, config.target)
    is_literal = config.schedule == "paper"  # it runs on every term, and standardises only if asked to
    unscaled = (rows.x.copy("F"), rows.y) if is_literal and not config.standardize else None
    strength = 0.0 if config.penalty == "none" else 1.0 if config.lambda_ == "auto" else config.lambda_
    unpenalised = np.array([term in kept or strength == 0 for term in terms])
    local = Moments.of_rows(rows)
    warnings: list[str] = []

    def pooled(moments: Moments | None, offsets: Array | None) -> tuple[Moments, Array]:
        if moments:
            return moments, moments.deviation
        assert earlier is not None
        assert offsets is not None
        return earlier.moved_by(offsets)

    def decide(frame: Moments | None, is_last: bool, total: Census) -> Scaling | Moments | None:
        if not total.rows:
            return Scaling(0, [], 0.0, [])
        measured_now = None
        if total.products:
            error = (_WHITE_STEP if frame else _RAW_STEP) * len(device.view.links)
            tol = 1.0 if is_last else _ROUGH if device.is_statistical else _EXACT
            basis = frame or Moments.unit(len(names))
            measured_now, is_precise = basis.refined(total.products, (error * bool(frame), error), tol)
            if not is_precise:
                return measured_now
        moments, deviations = pooled(measured_now, total.offsets)
        assumed = moments.deviation
        if (np.maximum(deviations, assumed) > _SAME_SPREAD * np.minimum(deviations, assumed)).any():
            return None
        fitted = (
            list(range(len(terms))) if is_literal else _fitted_terms(moments, unpenalised, config.standardize)
        )
        # Among terms that dsad has built, some are always constant or collinear somewhere.
        shown = [at for at, name in enumerate(names) if not config.is_expanded or name in measured]
        plain = Moments(moments.mass, moments.mean[shown], moments.factor[:, shown])
        still = [place for place, at in enumerate(shown) if at in fitted]
        warnings.extend(design_warnings([names[at] for at in shown], plain, total.rows, total.stuck, still))
        spectrum = laplacian_spectrum(device.view.links)
        return Scaling(total.rows, fitted, spectrum, total.reasons, measured_now, total.offsets)

    stuck = public((name, device.id) for name in stuck_columns(measured, names, local, rows.count))
    own, agreed, passes = Census(rows.count, None, None, stuck, public(dropped)), None, 0
    if earlier:
        agreed = await SCALE(replace(own, offsets=_offsets(local, earlier)), partial(decide, None, True))
    while not isinstance(agreed, Scaling):
        passes += 1
        census = replace(own, products=_products(local, agreed))
        agreed = await SCALE(census, partial(decide, agreed, passes >= _MOST_PASSES))
    await require_rows(agreed.rows, dropped)
    (moments, deviations), fitted = pooled(agreed.moments, agreed.offsets), agreed.fitted
    rows = replace(
        rows, weights=None if rows.weights is None else rows.weights * (agreed.rows / moments.mass)
    )

    mean, deviation = float(moments.mean[-1]), float(deviations[-1])
    quantiles = quantiles or await _target_quantiles(rows, config.tau, (mean, deviation))
    scale = (quantiles[0.75] - quantiles[0.25]) / _NORMAL_IQR or deviation or 1.0
    units = Units(moments.mean[:-1], _scales(deviations)[:-1], fitted, quantiles[0.5], scale)

    factor = np.zeros((len(moments.factor) + 1, len(fitted) + 1))
    factor[:-1, :-1], factor[-1, -1] = _unit_factor(moments, deviations)[:, fitted], 1.0
    penalty_units = np.append(~unpenalised[fitted] * (1.0 if config.standardize else units.slope_units), 0.0)
    shape = config.penalty_at(strength)
    blocks = ROUGH_BLOCKS if device.is_statistical else BLOCKS
    return Problem(
        device=device,
        terms=terms,
        unscaled=unscaled,
        rows=_in_working_units(rows, units),
        units=units,
        moments=moments,
        keeps_covariance=agreed.moments is None,
        pooled=Pooled(agreed.rows, factor),
        penalty=ScaledPenalty(shape, penalty_units, 1.0 if config.standardize else 1 / scale),
        target_mean=(mean - units.target_centre) / scale,
        target_factor=moments.factor[:, -1] / (scale * np.sqrt(moments.mass)),
        precision=float(moments.precision[fitted].max(initial=1e-15)),
        spectrum=agreed.spectrum,
        weight_scale=agreed.rows / moments.mass,
        blocks=pace.blocks(design, blocks, device.policy.min_new_rows),
        block_count=blocks,
        block_length=pace.block_length(blocks),
        has_time=pace.step is not None,
        constants={tau: (quantiles[tau] - units.target_centre) / scale for tau in config.tau},
        reasons=agreed.reasons,
        warnings=warnings,
    )


async def _target_quantiles(
    rows: Rows, tau: tuple[float, ...], moments: tuple[float, float]
) -> dict[float, float]:
    """The quartiles get histograms of their own, so that the response scale does not depend on τ."""
    groups = [_QUARTILES] if set(tau) <= set(_QUARTILES) else [np.union1d(tau, _QUARTILES), _QUARTILES]
    found = await in_lockstep([pooled_quantiles(rows, levels, moments) for levels in groups])
    return dict(zip(np.concatenate(groups).tolist(), np.concatenate(found).tolist(), strict=True))


def _scales(deviations: Array) -> Array:
    return np.where(deviations > 0, deviations, 1.0)


def _unit_factor(moments: Moments, deviations: Array) -> Array:
    return np.asarray(moments.factor * (deviations > 0) / (_scales(deviations) * np.sqrt(moments.mass)))


def _fitted_terms(moments: Moments, unpenalised: Mask, standardize: bool) -> list[int]:
    """The terms that are neither constant nor redundant."""
    deviation = moments.deviation[:-1]
    # Of two copies the cheaper stays, and without standardisation that is the wider.
    price = np.zeros_like(deviation) if standardize else -deviation
    order = sorted(np.flatnonzero(deviation).tolist(), key=lambda term: (not unpenalised[term], price[term]))
    factor = _unit_factor(moments, moments.deviation)
    return sorted(set(order) - redundant(factor, order, moments.precision, unpenalised))


def _in_working_units(rows: Rows, units: Units) -> Rows:
    x = rows.x
    for place, term in enumerate(units.fitted):
        np.subtract(x[:, term], units.means[term], out=x[:, place])
        x[:, place] /= units.scales[term]
    x = x[:, : len(units.fitted) + 1]
    x[:, -1] = 1.0
    y = (rows.y - units.target_centre) / units.target_scale
    return Rows(x, y, rows.weights)
