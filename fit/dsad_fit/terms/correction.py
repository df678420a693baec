"""What a device adds to the shared model. It comes from its own rows, and no message is sent.

The device shifts the shared coefficients. With `auto` it also mixes in a model on terms of its own choice,
and naive ones. With several horizons it does so at each one where coefficients bend, and joins the results.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dsad_fit.pace import Pace, PaceSums
from dsad_fit.problem import Problem
from dsad_fit.terms.search import TermSearch
from dsad_model.document import Bounds, Coefficients, Correction
from dsad_model.settings import ModelConfig
from dsad_model.terms.candidates import Catalogue
from dsad_model.terms.clock import KINDS, parts_a_day, quantiles_by_part
from dsad_model.terms.design import Design
from dsad_model.terms.factors import Among, Lead, Rhythm, Term, named_terms
from dsad_model.terms.sample import Sample
from dsad_model.terms.slots import LEVELS
from dsad_protocol.collective import run_alone
from dsad_readings.times.durations import DAY, WEEK
from dsad_solver.arrays import Array
from dsad_solver.local_fit import FEWEST_ROWS, Contender, corrected
from dsad_solver.objective import Units
from dsad_solver.rows import Rows, thinned_places

_MOST_ROWS = 7_000  # more are thinned: neighbouring readings say much the same
_PASSES, _PRICE = 4, 3.0  # below the network's: the mixture with the shared model tames a noisy term
# A model of its own gets less say if its rows cover less time than is typical, as cross-validation within a
# week cannot tell how it will fare in another season.
_LEAST_SEEN = 0.2
_FEWEST_FOR_TERMS = 500
_RECENCY = 30.0  # the weight of the last row over that of the first, as the future is most like the last
# Held-back rows lie in the seasons of the fit. The next season costs a fitted forecast about this part of its
# loss, and costs nothing to a seasonal naive one.
_NEXT_SEASON = 0.12
# The shared fit has seen those rows too. That flatters it by about this number over that of the forecasts
# which do not overlap. It was chosen on the first weeks of grid load, buildings and rooftop solar.
_OVERFIT = 5.0
_FEWEST_DAYS: dict[Among, int] = {"all": 4, "alike": 14, "weekday": 28}  # for a rhythm
_FOLDS = 4

Slopes = dict[Term, Array]  # for each τ. The intercept's term is empty


class _Rival(NamedTuple):
    """A model that may be mixed into the shared one. The last two fields are as in `Contender`."""

    terms: list[Term]
    w: Array  # τ × (terms and the intercept), in the target's units
    kind: str | None = None
    favour: float = 0.0


def own_correction(
    problem: Problem, design: Design, pace: Pace, shared: Array, bounds: Bounds
) -> Correction | None:
    """`shared` is τ × columns, in working units."""
    config, schema, units = problem.device.config, design.signals.schema, problem.units
    if len(design.y) < FEWEST_ROWS * design.repeats:
        return _as_document({}, len(shared), design) if design.scale.column else None
    places = thinned_places(len(design.y), _MOST_ROWS * math.sqrt(design.repeats) / len(design.y))
    some, rows = design.under(schema).take(places), problem.rows.take(places)
    own_pace = Pace.of(PaceSums.of(design.signals.table))
    # The share of a typical device's time that these rows cover.
    seen = min(own_pace.duration / pace.duration, 1.0) * (bool(own_pace.step) == bool(pace.step))
    has_rivals, searched = config.is_auto and seen >= _LEAST_SEEN, []
    if has_rivals and schema.expansion.step and not schema.expansion.horizon:
        some.signals.unseen = dict(_rhythms(design, own_pace.duration, schema.spread(config.target).at(0.5)))
    catalogue = Catalogue(schema, own_pace.duration, list(some.signals.unseen))
    if has_rivals and len(design.y) >= _FEWEST_FOR_TERMS * design.repeats:
        search = TermSearch(some, catalogue, config.target, replace(own_pace, rows=len(places)), config.tau)
        found = run_alone(search.run([], _PASSES, _PRICE))
        searched.append(_Rival(found.terms, _at_levels(found.w, found.tau, config.tau)))
    low, high = (problem.in_working_units(design, end) for end in bounds.ends)

    def adapt(design: Design, rows: Rows, horizon: float) -> tuple[Slopes, Array]:
        """What to add for these rows; and their loss then, for each τ and in working units."""
        if 2 * rows.count < FEWEST_ROWS:  # such as of a horizon that the readings hardly span
            return {}, np.zeros(len(shared))
        sample, offered = design.sample(), [*catalogue.seasonal_terms(), *(each.terms for each in searched)]
        sample.matrix(chain(*offered) if has_rivals else ())  # all at once, they share most of the work
        naive = _naive(catalogue, sample, design.y, config, horizon) if has_rivals else ()
        rivals = [*searched, *naive]
        scaled = [_in_working_units(each, sample.matrix(each.terms), units) for each in rivals]
        own = corrected(rows, np.array(config.tau), shared, (low, high), [each for each, _ in scaled], seen)
        changes = _slopes(list(schema.definitions.values()), units, own.shared_part - shared)
        for rival, (_, own_units), w in zip(rivals, scaled, own.local_parts, strict=True):
            for term, each in _slopes(rival.terms, own_units, w).items():
                changes[term] = changes.get(term, 0.0) + each
        return changes, own.losses

    if not config.is_auto:
        changes = adapt(some, rows, 0.0)[0]
        return _as_document(changes, len(shared), design) if np.any(list(changes.values())) else None
    # An hour ahead the latest reading counts, and a day ahead the season, so no one mixture suits both.
    leads, at_bends, losses, masses = catalogue.leads, [], [], []
    says = rows.weighted(np.geomspace(1, _RECENCY, rows.count)) * nearness(leads, some.leads)
    horizons = [schema.expansion.horizon, *(lead.further for lead in leads)]
    for horizon, weights in zip(horizons, says, strict=True):
        near = np.flatnonzero(weights)
        weighted = replace(rows.take(near), weights=weights[near] * len(near) / (weights.sum() or 1.0))
        changes, loss = adapt(some.take(near), weighted, horizon)
        at_bends.append(changes)
        losses.append(loss * units.target_scale * design.scale.factor)
        masses.append(weights.sum() * bool(changes))
    return _as_document(joined(leads, at_bends), len(shared), design, np.average(losses, 0, masses).tolist())


def _rhythms(design: Design, duration: float, centre: float) -> Iterator[tuple[Rhythm, Array]]:
    """The usual target by time and kind of day, less the `centre`, for a model that may not read its past.

    With each comes its value in each row of the table, had that row been held back.
    """
    signals, y, levels = design.signals, design.y - centre, list(LEVELS.values())
    wall, per_day = signals.clock.wall[design.rows], parts_a_day(signals.step)
    folds = np.nan_to_num(wall) // (WEEK if duration >= _FOLDS * WEEK else DAY) % _FOLDS
    for among, days in _FEWEST_DAYS.items():
        count = per_day * (KINDS[among][-1] + 1)
        if signals.step > DAY or duration < days * DAY or count == 1:
            continue
        parts, unseen = signals.clock.parts(wall, among, per_day), np.zeros((len(levels), signals.table.rows))
        for held in (folds == fold for fold in range(_FOLDS)):
            unseen[:, design.rows[held]] = quantiles_by_part(y[~held], parts[~held], count, levels)[
                :, parts[held]
            ]
        for statistic, values, own in zip(
            LEVELS, quantiles_by_part(y, parts, count, levels), unseen, strict=True
        ):
            yield Rhythm(among, statistic, tuple(float(f"{each:.5g}") for each in values)), own


def _naive(
    catalogue: Catalogue, sample: Sample, y: Array, config: ModelConfig, horizon: float
) -> Iterator[_Rival]:
    """Quantiles of earlier days at that time, and of the latest readings; and repeats, with their errors."""
    target, tau = config.target, config.tau
    overfit, w = _OVERFIT * horizon / catalogue.duration, np.eye(len(LEVELS), len(LEVELS) + 1)
    w[:, -1] = catalogue.schema.spread(target).at(0.5) if catalogue.rhythms else 0.0
    w = _at_levels(w, list(LEVELS.values()), tau, extends=True)
    for terms in catalogue.seasonal_terms():
        yield _Rival(terms, w, "seasonal", max(overfit, _NEXT_SEASON * bool(horizon)))
    for terms in catalogue.recent_terms():
        yield _Rival(terms, w, "recent", overfit)
    repeated = catalogue.repeated_terms()
    for term, column in zip(repeated, sample.matrix(repeated).T, strict=False):
        yield _Rival([term], np.c_[np.ones(len(tau)), np.quantile(y - column, tau)], "repeated", overfit)


def _at_levels(
    w: Array, known: Sequence[float] | Array, wanted: Sequence[float], extends: bool = False
) -> Array:
    """Fits between the `known` ones, as a normal distribution's would lie. If it `extends`, also beyond."""
    ours, theirs = (np.array([NormalDist().inv_cdf(level) for level in each]) for each in (known, wanted))
    if extends:
        ours = np.r_[100 * ours[0], ours, 100 * ours[-1]]
        w = np.r_[[100 * w[0] - 99 * w[1]], w, [100 * w[-1] - 99 * w[-2]]]
    return np.transpose([np.interp(theirs, ours, column) for column in w.T])


def nearness(leads: Sequence[Lead], horizons: Array | None) -> Array:
    """Bends × rows: how much each bend has to say at a row's horizon. That adds up to one."""
    if horizons is None:
        return np.ones((1, 1))
    return np.diff([lead.at(horizons) for lead in leads], axis=0, prepend=0, append=1)


def joined(leads: Sequence[Lead], at_bends: Sequence[Slopes]) -> Slopes:
    """One model that is each of these at its bend, the nearest first, and lies between them elsewhere."""
    total = dict(at_bends[-1])
    for lead, nearer, further in zip(leads, at_bends, at_bends[1:], strict=False):
        for sign, model in ((1, nearer), (-1, further)):
            for term, each in model.items():
                product = _times(term, lead)
                total[product] = total.get(product, 0.0) + sign * each
    return total


def _times(term: Term, lead: Lead) -> Term:
    """A further lead is one wherever a nearer one is above zero, so it can be left out."""
    if any(isinstance(each, Lead) and each.further <= lead.nearer for each in term):
        return term
    return (*(each for each in term if not (isinstance(each, Lead) and lead.further <= each.nearer)), lead)


def _in_working_units(rival: _Rival, x: Array, units: Units) -> tuple[Contender, Units]:
    """`x` holds its terms, and is standardised in place."""
    means, deviations = x[:, :-1].mean(axis=0), x[:, :-1].std(axis=0)
    own = replace(
        units, means=means, scales=np.where(deviations > 0, deviations, 1.0), fitted=[*range(len(means))]
    )
    x[:, :-1] = (x[:, :-1] - own.means) / own.scales
    return Contender(x, np.array(list(map(own.to_working, rival.w))), rival.kind, rival.favour), own


def _slopes(terms: list[Term], units: Units, w: Array) -> Slopes:
    slopes = np.transpose(list(map(replace(units, target_centre=0.0).to_user, w)))
    return dict(zip([*terms, ()], slopes, strict=True))


def _as_document(changes: Slopes, levels: int, design: Design, losses: Sequence[float] = ()) -> Correction:
    used = {term: each.tolist() for term, each in changes.items() if each.any()}
    intercepts, expansion = used.pop((), [0.0] * levels), design.signals.expansion
    new = (term for term in used if term not in expansion.terms.values())
    further = named_terms(new, bool(expansion.step), expansion.terms)
    slopes = {name: used[term] for name, term in (expansion.terms | further).items() if term in used}
    fits = [
        Coefficients(intercept=intercept, coefficients={name: each[at] for name, each in slopes.items()})
        for at, intercept in enumerate(intercepts)
    ]
    return Correction(terms=further, fits=fits, scale=expansion.scale, losses=list(losses))
