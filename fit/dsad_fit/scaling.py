"""Set-up: pooled moments and the response scale, and with them the working units."""

from dataclasses import dataclass

import numpy as np

from dsad_errors import InputError
from dsad_fit.agreement import kept_terms
from dsad_fit.diagnosis import design_warnings, stuck_columns
from dsad_fit.own_rows import UNDER_MIN_ROWS
from dsad_fit.pace import Pace
from dsad_fit.participant import Participant
from dsad_fit.problem import Problem
from dsad_fit.quantiles import pooled_quantiles
from dsad_fit.units import Units
from dsad_model.terms.design import Design
from dsad_model.terms.schema import Schema
from dsad_protocol.collective import Sum, in_lockstep
from dsad_protocol.errors import COLLECTING, NoRowsError
from dsad_solver.arrays import Array, Mask
from dsad_solver.collinearity import redundant
from dsad_solver.dependence import BLOCKS, ROUGH_BLOCKS
from dsad_solver.moments import Moments
from dsad_solver.objective import Pooled, ScaledPenalty
from dsad_solver.penalties import make_penalty
from dsad_solver.rows import Rows
from dsad_solver.spectrum import laplacian_spectrum

_QUARTILES = np.array([0.25, 0.5, 0.75])
_NORMAL_IQR = 1.349  # in standard deviations
_SAME_SPREAD = 1.5  # a column whose deviation changes by more than this factor outdates the kept moments


@dataclass(frozen=True)
class Census:
    rows: int
    moments: Moments | None  # or else the `offsets` from those that are kept
    offsets: Array | None
    stuck: dict[str, list[str]]  # for each column, the devices on which it never changes
    dropped: dict[str, int]


@dataclass(frozen=True)
class Scaling:
    rows: int
    fitted: list[int]  # the terms that get a coefficient
    spectrum: float
    moments: Moments | None = None
    offsets: Array | None = None


SCALE = Sum[Census, Scaling | None]("scale")


def require_rows(rows: int, dropped: dict[str, int]) -> int:
    if not rows:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())
        if is_young := any(reason.endswith(" later") for reason in dropped):
            reasons += "; a forecast needs readings that lie its horizon apart"
        if is_young or UNDER_MIN_ROWS in dropped:
            raise NoRowsError(f"{COLLECTING}no row is usable ({reasons})")
        raise InputError(f"no row is usable ({reasons})")
    return rows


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
    """
    config, dropped = device.config, design.dropped
    terms, kept = schema.terms, kept_terms(schema.definitions, config.keep)
    names = (*terms, config.target)
    strength = 0.0 if config.penalty == "none" else 1.0 if config.lambda_ == "auto" else config.lambda_
    unpenalised = np.array([term in kept or strength == 0 for term in terms])
    local = Moments.of_rows(rows)
    warnings: list[str] = []

    def pooled(total: Census | Scaling) -> tuple[Moments, Array]:
        if total.moments:
            return total.moments, total.moments.deviation
        assert earlier is not None
        assert total.offsets is not None
        return earlier.moved_by(total.offsets)

    def decide(total: Census) -> Scaling | None:
        require_rows(total.rows, total.dropped)
        moments, deviations = pooled(total)
        assumed = moments.deviation
        if (np.maximum(deviations, assumed) > _SAME_SPREAD * np.minimum(deviations, assumed)).any():
            return None
        fitted = _fitted_terms(device, moments, unpenalised)
        # Among terms that dsad has built, some are always constant or collinear somewhere.
        shown = [
            at
            for at, name in enumerate(names)
            if not config.is_expanded or name in (*schema.features, config.target)
        ]
        plain = Moments(moments.mass, moments.mean[shown], moments.factor[:, shown])
        still = [place for place, at in enumerate(shown) if at in fitted]
        warnings.extend(design_warnings([names[at] for at in shown], plain, total.rows, total.stuck, still))
        links = {member: at for at, member in enumerate(device.view.links)}
        spectrum = laplacian_spectrum(
            [[links[peer] for peer in peers] for peers in device.view.links.values()]
        )
        return Scaling(total.rows, fitted, spectrum, total.moments, total.offsets)

    stuck = {
        name: [device.id]
        for name in stuck_columns((*schema.features, config.target), names, local, rows.count)
    }
    agreed = earlier and await SCALE(
        Census(rows.count, None, local.offsets_from(earlier), stuck, dropped), decide
    )
    agreed = agreed or await SCALE(Census(rows.count, local, None, stuck, dropped), decide)
    assert agreed is not None
    (moments, deviations), fitted = pooled(agreed), agreed.fitted

    mean, deviation = float(moments.mean[-1]), float(deviations[-1])
    levels = np.unique(np.r_[config.tau, _QUARTILES])
    if quantiles:  # the target's, from the describing stage
        (lower, median, upper), constants = (
            np.array([quantiles[at] for at in each]) for each in (_QUARTILES, levels)
        )
    else:
        (lower, median, upper), constants = await in_lockstep(
            [pooled_quantiles(rows.y, rows.weights, each, mean, deviation) for each in (_QUARTILES, levels)]
        )
    scale = float(upper - lower) / _NORMAL_IQR or deviation or 1.0
    units = Units(moments.mean[:-1], _scales(deviations)[:-1], fitted, float(median), scale)

    factor = np.zeros((len(moments.factor) + 1, len(fitted) + 1))
    factor[:-1, :-1], factor[-1, -1] = _unit_factor(moments, deviations)[:, fitted], 1.0
    penalty_units = np.append(~unpenalised[fitted] * (1.0 if config.standardize else units.slope_units), 0.0)
    shape = make_penalty(config.penalty, strength, config.concavity)
    blocks = ROUGH_BLOCKS if device.config.is_statistical else BLOCKS
    return Problem(
        device=device,
        rows=_in_working_units(rows, units, agreed.rows / moments.mass),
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
        block_length=pace.block_length(blocks),
        has_time=pace.step is not None,
        constants=dict(zip(levels.tolist(), (constants - units.target_centre) / scale, strict=True)),
        warnings=warnings,
    )


def _scales(deviations: Array) -> Array:
    return np.where(deviations > 0, deviations, 1.0)


def _unit_factor(moments: Moments, deviations: Array) -> Array:
    return np.asarray(moments.factor * (deviations > 0) / (_scales(deviations) * np.sqrt(moments.mass)))


def _fitted_terms(device: Participant, moments: Moments, unpenalised: Mask) -> list[int]:
    """The terms worth a coefficient. The paper's schedule runs on all of them, as they are."""
    if device.config.schedule == "paper":
        return list(range(len(unpenalised)))
    deviation = moments.deviation[:-1]
    # Of two copies the cheaper stays, and without standardisation that is the wider.
    price = np.zeros_like(deviation) if device.config.standardize else -deviation
    order = sorted(np.flatnonzero(deviation).tolist(), key=lambda term: (not unpenalised[term], price[term]))
    return sorted(
        set(order).difference(
            redundant(_unit_factor(moments, moments.deviation), order, moments.precision, unpenalised)
        )
    )


def _in_working_units(rows: Rows, units: Units, weight_scale: float) -> Rows:
    x = rows.x
    for place, term in enumerate(units.fitted):
        np.subtract(x[:, term], units.means[term], out=x[:, place])
        x[:, place] /= units.scales[term]
    x = x[:, : len(units.fitted) + 1]
    x[:, -1] = 1.0
    y = (rows.y - units.target_centre) / units.target_scale
    return Rows(x, y, None if rows.weights is None else rows.weights * weight_scale)
