"""Set-up: pooled moments and the response scale, and with them the working units."""

from dataclasses import dataclass

import numpy as np

from dsad_data.errors import InputError
from dsad_data.terms.design import Design
from dsad_data.terms.schema import Schema
from dsad_protocol.fit.agreement import kept_terms
from dsad_protocol.fit.collective import Sum, in_lockstep
from dsad_protocol.fit.diagnosis import design_warnings, stuck_columns
from dsad_protocol.fit.pace import Pace
from dsad_protocol.fit.participant import Participant
from dsad_protocol.fit.problem import Problem, Units
from dsad_protocol.fit.quantiles import pooled_quantiles
from dsad_solver.arrays import Array, Mask
from dsad_solver.collinearity import redundant
from dsad_solver.dependence import BLOCKS
from dsad_solver.moments import Moments
from dsad_solver.objective import Pooled, ScaledPenalty
from dsad_solver.penalties import make_penalty
from dsad_solver.rows import Rows
from dsad_solver.spectrum import laplacian_spectrum

_QUARTILES = np.array([0.25, 0.5, 0.75])
_NORMAL_IQR = 1.349  # in standard deviations


@dataclass(frozen=True)
class Census:
    rows: int
    moments: Moments
    stuck: dict[str, list[str]]  # for each column, the devices on which it never changes
    dropped: dict[str, int]


@dataclass(frozen=True)
class Scaling:
    rows: int
    moments: Moments
    fitted: list[int]  # the terms that get a coefficient
    spectrum: float


SCALE = Sum[Census, Scaling]("scale")


def require_rows(rows: int, dropped: dict[str, int]) -> int:
    if not rows:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())
        raise InputError(f"no row is usable ({reasons})")
    return rows


async def scale_problem(
    device: Participant, rows: Rows, design: Design, schema: Schema, pace: Pace
) -> Problem:
    """Takes over `rows`, whose `x` it scales in place."""
    config, dropped = device.config, design.dropped
    terms, kept = schema.terms, kept_terms(schema.definitions, config.keep)
    names = (*terms, config.target)
    strength = 0.0 if config.penalty == "none" else 1.0 if config.lambda_ == "auto" else config.lambda_
    unpenalised = np.array([term in kept or strength == 0 for term in terms])
    local = Moments.of_rows(rows)
    warnings: list[str] = []

    def decide(total: Census) -> Scaling:
        require_rows(total.rows, total.dropped)
        moments = total.moments
        fitted = _fitted_terms(device, moments, unpenalised)
        # Among terms that dsad has built, some are always constant or collinear somewhere.
        shown = [
            at
            for at, name in enumerate(names)
            if not config.is_expanded or name in (*device.table.header, config.target)
        ]
        plain = Moments(moments.mass, moments.mean[shown], moments.factor[:, shown])
        still = [place for place, at in enumerate(shown) if at in fitted]
        warnings.extend(design_warnings([names[at] for at in shown], plain, total.rows, total.stuck, still))
        links = {member: at for at, member in enumerate(device.view.links)}
        spectrum = laplacian_spectrum(
            [[links[peer] for peer in peers] for peers in device.view.links.values()]
        )
        return Scaling(total.rows, moments, fitted, spectrum)

    stuck = {name: [device.id] for name in stuck_columns(device, names, local, rows.count)}
    agreed = await SCALE(Census(rows.count, local, stuck, dropped), decide)
    moments, fitted = agreed.moments, agreed.fitted

    mean, deviation = float(moments.mean[-1]), float(moments.deviation[-1])
    levels = np.union1d(config.tau, _QUARTILES)
    (lower, median, upper), constants = await in_lockstep(
        [pooled_quantiles(rows.y, rows.weights, each, mean, deviation) for each in (_QUARTILES, levels)]
    )
    scale = float(upper - lower) / _NORMAL_IQR or deviation or 1.0
    units = Units(moments.mean[:-1], _scales(moments)[:-1], fitted, float(median), scale)

    factor = np.zeros((len(moments.factor) + 1, len(fitted) + 1))
    factor[:-1, :-1], factor[-1, -1] = _unit_factor(moments)[:, fitted], 1.0
    penalty_units = np.append(~unpenalised[fitted] * (1.0 if config.standardize else units.slope_units), 0.0)
    shape = make_penalty(config.penalty, strength, config.concavity)
    return Problem(
        device=device,
        rows=_in_working_units(rows, units, agreed.rows / moments.mass),
        units=units,
        pooled=Pooled(agreed.rows, factor),
        penalty=ScaledPenalty(shape, penalty_units, 1.0 if config.standardize else 1 / scale),
        target_mean=(mean - units.target_centre) / scale,
        target_factor=moments.factor[:, -1] / (scale * np.sqrt(moments.mass)),
        precision=float(moments.precision[fitted].max(initial=1e-15)),
        spectrum=agreed.spectrum,
        weight_scale=agreed.rows / moments.mass,
        blocks=pace.blocks(design, BLOCKS, device.policy.min_new_rows),
        block_length=pace.block_length(BLOCKS),
        has_time=pace.step is not None,
        constants=dict(zip(levels.tolist(), (constants - units.target_centre) / scale, strict=True)),
        warnings=warnings,
    )


def _scales(moments: Moments) -> Array:
    return np.where(moments.deviation > 0, moments.deviation, 1.0)


def _unit_factor(moments: Moments) -> Array:
    return np.asarray(moments.factor * (moments.deviation > 0) / (_scales(moments) * np.sqrt(moments.mass)))


def _fitted_terms(device: Participant, moments: Moments, unpenalised: Mask) -> list[int]:
    """The terms worth a coefficient. The paper's schedule runs on all of them, as they are."""
    if device.config.schedule == "paper":
        return list(range(len(unpenalised)))
    deviation = moments.deviation[:-1]
    # Of two copies the cheaper stays, and without standardisation that is the wider.
    price = np.zeros_like(deviation) if device.config.standardize else -deviation
    order = sorted(np.flatnonzero(deviation).tolist(), key=lambda term: (not unpenalised[term], price[term]))
    return sorted(
        set(order).difference(redundant(_unit_factor(moments), order, moments.precision, unpenalised))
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
