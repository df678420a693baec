"""What a device adds to the shared model. It comes from its own rows, and no message is sent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dsad_fit.pace import Cadence, Pace
from dsad_fit.problem import Problem
from dsad_fit.terms import bends
from dsad_fit.terms.naive import at_levels, naive_models, own_catalogue
from dsad_fit.terms.search import TermSearch
from dsad_fit.units import Units
from dsad_model.document import Bounds, Coefficients, Correction
from dsad_model.terms.candidates import Catalogue
from dsad_model.terms.design import Design
from dsad_model.terms.factors import Term, named_terms
from dsad_model.terms.sample import Sample
from dsad_model.terms.schema import Scale, Schema
from dsad_protocol.collective import run_alone
from dsad_solver.arrays import Array
from dsad_solver.choosing.correction import FEWEST_ROWS, Contender, corrected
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


class _Candidate(NamedTuple):
    terms: list[Term]
    w: Array  # τ × (terms and the intercept), in the target's units
    kind: str | None = None
    favour: float = 0.0


@dataclass(frozen=True, eq=False)
class _Adaptation:
    problem: Problem
    known: list[Term]  # the shared terms
    shared: Array
    bounds: tuple[float, float]  # in working units, as `shared` is
    seen: float  # the part of a typical device's time that the rows cover
    catalogue: Catalogue | None  # of its own models, if it may have any
    searched: list[_Candidate]

    def to(self, design: Design, rows: Rows, horizon: float) -> tuple[bends.Coefficients, Array]:
        """What to add for these rows; and their loss then, for each τ and in working units."""
        if 2 * rows.count < FEWEST_ROWS:  # such as of a horizon that the readings hardly span
            return {}, np.zeros(len(self.shared))
        units, tau = self.problem.units, np.array(self.problem.device.config.tau)
        candidates, sample = [*self.searched, *self._naive(design, horizon)], design.sample()
        models = [_in_working_units(each, sample, units) for each in candidates]
        own = corrected(rows, tau, self.shared, self.bounds, [each for each, _ in models], self.seen)
        changes = _changes(self.known, units, own.shared_part - self.shared)
        for candidate, (_, own_units), w in zip(candidates, models, own.local_parts, strict=True):
            for term, each in _changes(candidate.terms, own_units, w).items():
                changes[term] = changes.get(term, 0.0) + each
        return changes, own.losses

    def _naive(self, design: Design, horizon: float) -> list[_Candidate]:
        if self.catalogue is None:
            return []
        config, overfit = self.problem.device.config, _OVERFIT * horizon / self.catalogue.duration
        favours = {"repeated": overfit, "seasonal": max(overfit, _NEXT_SEASON * bool(horizon))}
        models = naive_models(self.catalogue, design, config.target, config.tau)
        return [_Candidate(*each, favours[each.kind]) for each in models]


def own_correction(
    problem: Problem, design: Design, schema: Schema, pace: Pace, shared: Array, bounds: Bounds
) -> Correction | None:
    """`shared` is τ × columns, in working units."""
    config, scale = problem.device.config, design.signals.expansion.scale
    if len(design.y) < FEWEST_ROWS * design.repeats:
        return _as_document({}, len(config.tau), schema, scale) if scale else None
    places = thinned_places(len(design.y), _MOST_ROWS * math.sqrt(design.repeats) / len(design.y))
    own_pace = Pace.of(Cadence.of(design.signals.table))
    seen = min(own_pace.duration / pace.duration, 1.0) * (bool(own_pace.step) == bool(pace.step))
    some, rows, catalogue, searched = design.under(schema).take(places), problem.rows.take(places), None, []
    if config.is_auto and seen >= _LEAST_SEEN:
        catalogue = own_catalogue(design, some.signals, own_pace.duration, config.target)
    if catalogue and len(design.y) >= _FEWEST_FOR_TERMS * design.repeats:
        search = TermSearch(some, catalogue, config.target, replace(own_pace, rows=len(places)), config.tau)
        found = run_alone(search.run([], _PASSES, _PRICE))
        searched.append(_Candidate(found.terms, at_levels(found.w, found.tau, config.tau)))
    low, high = (problem.in_working_units(design, end) for end in bounds.ends)
    known = list(schema.definitions.values())
    adaptation = _Adaptation(problem, known, shared, (low, high), seen, catalogue, searched)
    if not config.is_auto:
        changes = adaptation.to(some, rows, 0.0)[0]
        is_needed = any(each.any() for each in changes.values())
        return _as_document(changes, len(config.tau), schema, scale) if is_needed else None
    changes, losses = _by_horizon(adaptation, some, rows, Catalogue.of(schema, own_pace.duration))
    losses *= problem.units.target_scale * (scale.factor if scale else 1.0)
    return _as_document(changes, len(config.tau), schema, scale, losses.tolist())


def _by_horizon(
    adaptation: _Adaptation, design: Design, rows: Rows, catalogue: Catalogue
) -> tuple[bends.Coefficients, Array]:
    """An hour ahead the latest reading counts, and a day ahead the season, so no one mixture suits both."""
    leads, weights = catalogue.leads, rows.weighted(np.geomspace(1, _RECENCY, rows.count))
    horizons = [catalogue.horizon, *(lead.further for lead in leads)]
    says = np.ones((1, rows.count)) if design.leads is None else bends.nearness(leads, design.leads)
    found, masses = [], []
    for horizon, own in zip(horizons, says * weights, strict=True):
        near = np.flatnonzero(own)
        weighted = replace(rows.take(near), weights=own[near] * len(near) / (own.sum() or 1.0))
        found.append(adaptation.to(design.take(near), weighted, horizon))
        masses.append(own.sum() * bool(found[-1][0]))
    changes, losses = zip(*found, strict=True)
    return bends.joined(leads, changes), np.average(losses, 0, masses)


def _in_working_units(candidate: _Candidate, sample: Sample, units: Units) -> tuple[Contender, Units]:
    x = sample.matrix(candidate.terms)
    deviations = x[:, :-1].std(axis=0)
    own = replace(
        units,
        means=x[:, :-1].mean(axis=0),
        scales=np.where(deviations > 0, deviations, 1.0),
        fitted=list(range(len(candidate.terms))),
    )
    x[:, :-1] = (x[:, :-1] - own.means) / own.scales
    start = np.array(list(map(own.to_working, candidate.w)))
    return Contender(x, start, candidate.kind, candidate.favour), own


def _changes(terms: list[Term], units: Units, w: Array) -> bends.Coefficients:
    slopes = np.transpose(list(map(replace(units, target_centre=0.0).to_user, w)))
    return dict(zip([*terms, ()], slopes, strict=True))


def _as_document(
    changes: bends.Coefficients,
    levels: int,
    schema: Schema,
    scale: Scale | None,
    losses: Sequence[float] = (),
) -> Correction:
    used = {term: each.tolist() for term, each in changes.items() if each.any()}
    intercepts = used.pop((), [0.0] * levels)
    further = named_terms(
        (term for term in used if term not in schema.definitions.values()),
        bool(schema.expansion and schema.expansion.step),
        schema.definitions,
    )
    slopes = {name: used[term] for name, term in (schema.definitions | further).items() if term in used}
    fits = [
        Coefficients(intercept=intercept, coefficients={name: each[at] for name, each in slopes.items()})
        for at, intercept in enumerate(intercepts)
    ]
    return Correction(terms=further, fits=fits, scale=scale, losses=list(losses))
