"""Chooses the terms: those that the config spells out, and with `auto` those that a search finds.

The search makes a few passes, each of which screens many candidates and then chooses stepwise among the best.
It carries rough fits of the median and the outer quantiles. Their curvature is taken to be one
matrix, `Σ x xᵀ / |r|` with the median's residuals r, so a pass needs two sums whatever the number of τ.

Those sums are most of a first fit's bytes. So the screening also finds each term's size, to which the
lanes of the next sum are fitted.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import NamedTuple, cast

import numpy as np

from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES
from dsad_fit.agreement import kept_terms
from dsad_fit.pace import Pace
from dsad_fit.participant import Participant
from dsad_model.terms.candidates import Catalogue
from dsad_model.terms.design import Design
from dsad_model.terms.factors import RHYTHM, Ramp, Term, named_terms, subject_of, term_name
from dsad_model.terms.schema import Schema
from dsad_protocol.collective import Sum
from dsad_protocol.lanes import rounded, wide
from dsad_solver.arrays import Array, Mask, symmetric, upper_triangle
from dsad_solver.objective import sharpness_of
from dsad_solver.rows import pinball, thinned_places
from dsad_solver.stepwise import Stepwise

MAX_AUTO_TERMS = 80
_SAMPLE_ROWS = 40_000  # of the network, and half of it on one device: neighbouring readings say much the same
_PASSES, _PRICE = 3, 5.0
_TERMS_A_LEAD = 10  # more, where coefficients differ between horizons
_ROWS_PER_TERM = 15
_SHORTLIST = 56
_PER_FAMILY = 3  # on the shortlist, of the terms that concern the same columns
_BLOCKS = 32
_SMALLEST = 1e-4  # its sixth power, the square of a product of three, still fits a float32
_CHUNK_CELLS = 1_500_000
_ENTRY_PRICE = 16.0  # for the first term of a column, as a useless column has many chances to gain by luck
_STAYING_PRICE = 28.0  # of which a term must gain half, or it would slip in by the start's least squares
_LEAST_GAIN = 2e-4  # of the loss
_OUTERMOST = 0.1  # quantiles further out are too noisy to choose terms by
_FLOOR = 0.5  # of the mean absolute residual: smaller ones weigh no more
_LEAST_NOVELTY = 0.003  # of a candidate's variance, where a device's own rows leave less unexplained


@dataclass(frozen=True)
class Slopes:
    hessian: Array  # an upper triangle
    gradient: Array  # levels × columns, of the loss and negative
    blocks: Array  # the same for each block of time, less its share of the whole
    totals: Array  # the rows' weight, the median's absolute residuals, and the loss of all levels


@dataclass(frozen=True)
class Selection:
    places: list[int]  # of the chosen terms among those measured, the most important first
    w: Array  # levels × (chosen terms and the intercept)
    floor: float


class Found(NamedTuple):
    terms: list[Term]  # the most important first
    tau: Array
    w: Array  # the rough fits at those levels, with the intercept last


# The start adds the products of the terms and the target. It finds the rows' weight and the terms' sizes too.
START = Sum[Array, tuple[Selection, float, Array]]("start of the terms")
MEASURE = Sum[Slopes, Selection]("choice of terms")
SCREEN = Sum[tuple[Array, Array], tuple[list[int], Array]]("screening of terms")


async def choose_terms(device: Participant, design: Design, pace: Pace) -> Schema:
    """The design's columns have been described, and `pace` counts the network's usable rows."""
    config, schema = device.config, design.signals.schema
    catalogue = Catalogue(schema, pace.duration)
    terms = catalogue.spelled_out(config.term_specs, list(device.view.links), config.is_auto)
    if len(terms) > MAX_FEATURES:
        raise InputError(f"the terms give more than the limit of {MAX_FEATURES:,} coefficients")
    if config.is_auto:
        lines = {term_name(term, False): term for term in catalogue.first_terms()}
        terms = list(dict.fromkeys([*terms, *(lines[name] for name in kept_terms(lines, config.keep))]))
        share = _SAMPLE_ROWS / max(pace.rows, 2 * len(design.y))
        some = design.take(thinned_places(len(design.y), share))
        search = TermSearch(some, catalogue, config.target, pace, config.tau, device.policy.min_new_rows)
        terms = list(dict.fromkeys([*terms, *(await search.run(terms, _PASSES, _PRICE)).terms]))
    if not (terms := terms or (catalogue.first_terms() or catalogue.further_terms([]))[:1]):
        raise InputError(
            "no column can be a feature, and no term helps. Name some with --features or --terms"
        )
    return schema.expanded(terms=named_terms(terms, pace.step is not None), scale=None)


def _subjects(term: Term) -> set[str]:
    """Seasonal terms share one more, with its price of entry, or any shift would pass for a rhythm."""
    is_seasonal = any(isinstance(each, Ramp) and each.signal.among for each in term)
    return {*map(subject_of, term), *[RHYTHM] * is_seasonal}


class TermSearch:
    def __init__(
        self,
        design: Design,
        catalogue: Catalogue,
        target: str,
        pace: Pace,
        tau: Sequence[float],
        fewest: int = 1,
    ) -> None:
        self._catalogue, self._sample = catalogue, design.sample()
        spread = catalogue.schema.spread(target)
        self._centre = spread.at(0.5)
        self._y = design.y.clip(*spread.limits) - self._centre
        self._weights = np.ones(len(design.y)) if design.weights is None else design.weights
        self._block = pace.blocks(design, _BLOCKS, fewest)
        self._tau = np.unique(np.clip([tau[0], 0.5, tau[-1]], _OUTERMOST, 1 - _OUTERMOST))
        self._median = int(np.searchsorted(self._tau, 0.5))
        self._sharpness = sharpness_of(self._tau)
        most = MAX_AUTO_TERMS + _TERMS_A_LEAD * len(catalogue.leads)
        self._budget = max(min(most, pace.rows // _ROWS_PER_TERM), 1)
        # Of a block's scores, over the weight of all rows, were they independent.
        self._noise = 0.5 / math.sqrt(_BLOCKS * min(max(pace.rows, 1), _SAMPLE_ROWS))
        self._target_width = spread.width or 1.0
        self._sizes: dict[Term, float] = {}  # of the terms' typical values
        self._least_floor = 1e-6 * spread.width or 1.0
        # Single precision is twice as fast, and ranks as well, unless the values' sizes are beyond it.
        widths = [each.width for each in (*catalogue.spreads.values(), spread) if each.width]
        is_moderate = all(_SMALLEST < each < 1 / _SMALLEST for each in widths)
        self._precision: type[np.floating] = np.float32 if is_moderate else np.float64

    async def run(self, fixed: list[Term], passes: int, price: float) -> Found:
        """`price` is the multiple of its noise that a term must gain."""
        self._price = price
        terms = list(dict.fromkeys([*fixed, *self._catalogue.first_terms()]))
        weights, y = self._weights, self._y
        widths = np.r_[self._widths(terms), 1.0, self._target_width]
        x = np.c_[self._matrix(terms), y] * (np.sqrt(weights)[:, None] / widths)
        state, self._mass, sizes = await START(
            upper_triangle(x.T @ x), partial(self._start, len(fixed), widths)
        )
        self._sizes.update(zip(terms, sizes.tolist(), strict=True))
        chosen, shortlist = [terms[place] for place in state.places], terms
        for done in range(passes + 1):
            terms = list(dict.fromkeys([*chosen, *fixed, *shortlist]))
            x = self._matrix(terms)
            w = np.zeros((len(self._tau), len(terms) + 1))
            w[:, : len(chosen)], w[:, -1] = state.w[:, :-1], state.w[:, -1]
            residuals = y - w @ x.T
            distances = np.abs(residuals[self._median])
            curvature = weights / np.maximum(distances, state.floor) / 2
            scores = weights * (self._tau[:, None] - (residuals < 0))
            totals = [weights, weights * distances, weights * pinball(residuals, self._tau[:, None])]
            most = self._mass / state.floor / 2  # that the curvature can add up to
            own = self._scores(terms, x, curvature, most, scores, totals)
            state = await MEASURE(own, partial(self._choose, terms, len(chosen), set(fixed), w))
            chosen, x = [terms[place] for place in state.places], x[:, [*state.places, -1]]
            if done < passes:
                # The scores after the step, as the quadratic model has them: the chosen terms explain none.
                scores -= self._sharpness * curvature * (residuals - y + state.w @ x.T)
                shortlist = await self._screen(
                    self._catalogue.further_terms(chosen), x, curvature, most, scores
                )
        w = state.w.copy()
        w[:, -1] += self._centre - w[:, :-1] @ self._centres(chosen)
        return Found(chosen, self._tau, w)

    def _centres(self, terms: Sequence[Term]) -> Array:
        """Lines are centred, or a pressure of 1013 ± 5 would pass for the intercept."""
        centres = np.zeros(len(terms))
        for place, (first, *others) in enumerate(terms):
            if isinstance(first, Ramp) and not (others or first.is_hinge or first.signal.is_change):
                centres[place] = self._catalogue.spreads[first.signal.column].at(0.5)
        return centres

    def _widths(self, terms: Sequence[Term]) -> Array:
        """About the most that each can be."""
        spreads = self._catalogue.spreads
        columns = ((each.signal.column for each in term if isinstance(each, Ramp)) for term in terms)
        return np.array([math.prod(spreads[name].width or 1.0 for name in each) for each in columns])

    def _matrix(self, terms: Sequence[Term], precision: type[np.floating] = np.float64) -> Array:
        x, centres = self._sample.matrix(terms, precision), self._centres(terms)
        for place in np.flatnonzero(centres):
            x[:, place] -= centres[place]
        return x

    def _scores(
        self, terms: list[Term], x: Array, curvature: Array, most: float, scores: Array, totals: list[Array]
    ) -> Slopes:
        blocks = np.zeros((len(scores), _BLOCKS, x.shape[1]))
        edges = np.flatnonzero(np.diff(self._block, prepend=-1, append=-1))
        for start, end in itertools.pairwise(edges):
            blocks[:, self._block[start]] += scores[:, start:end] @ x[start:end]
        scaled = x * np.sqrt(curvature)[:, None]
        sizes = np.array([*(self._sizes[term] for term in terms), 1.0])
        return Slopes(
            rounded(
                upper_triangle(scaled.T @ scaled), upper_triangle(np.outer(sizes, sizes)) * most / 2**24, 35
            ),
            rounded(blocks.sum(axis=1), sizes * self._mass / 2**26, 35),
            rounded(blocks - blocks.mean(axis=1, keepdims=True), sizes * self._mass * self._noise / 2**8, 19),
            wide([each.sum() for each in totals]),
        )

    def _start(self, fixed: int, widths: Array, total: Array) -> tuple[Selection, float, Array]:
        """Least squares on the first terms, with the levels spread as a normal distribution's."""
        products, terms = symmetric(total) * np.outer(widths, widths), len(widths) - 2
        right, (mass, squares) = products[-1:, :-1], np.diag(products)[-2:].tolist()
        steps = Stepwise(products[:-1, :-1], right, np.zeros((1, 1, terms + 1)))
        for place in range(fixed):
            steps.add(place)
        is_fixed = np.append(np.arange(terms) < fixed, True)
        steps.choose(lambda _: np.zeros(terms + 1), _LEAST_GAIN * squares, self._budget, is_fixed)
        [w] = steps.solution
        deviation = math.sqrt(max(squares - right[0] @ w, 0.0) / mass)
        levels = np.tile(w, (len(self._tau), 1))
        levels[:, -1] += [_FLOOR * deviation * NormalDist().inv_cdf(each) for each in self._tau]
        sizes = np.sqrt(np.diag(products) / mass)
        first = self._selection(steps, levels, deviation * math.sqrt(2 / math.pi))
        return first, mass, np.where(sizes > 0, sizes, widths)[:terms]

    def _choose(self, terms: list[Term], chosen: int, fixed: set[Term], w: Array, total: Slopes) -> Selection:
        hessian, root = symmetric(total.hessian), np.sqrt(self._sharpness)
        right = root * (w @ hessian) + total.gradient / root
        steps = Stepwise(hessian, right, total.blocks / root[:, None])
        is_fixed = np.array([*(term in fixed for term in terms), True])
        for place in (*np.flatnonzero(is_fixed[:-1]), *range(chosen)):
            steps.add(place)
        about = [_subjects(term) for term in (*terms, ())]
        subjects = sorted(set[str]().union(*about))
        uses = np.array([[name in own for name in subjects] for own in about], np.bool_)

        def prices(taken: Mask) -> Array:
            is_only_use = (uses & (uses[taken].sum(axis=0) <= taken[:, None])).any(axis=1)
            return np.where(is_only_use, np.where(taken, _STAYING_PRICE, _ENTRY_PRICE), self._price)

        mass, spread, loss = total.totals
        steps.choose(prices, _LEAST_GAIN * loss, self._budget, is_fixed)
        return self._selection(steps, steps.solution / root, spread / mass)

    def _selection(self, steps: Stepwise, w: Array, mean_residual: float) -> Selection:
        ranked = np.argsort(-steps.gains()[0][:-1], kind="stable")
        places = ranked[steps.chosen[ranked]].tolist()
        return Selection(places, w[:, [*places, -1]], max(_FLOOR * mean_residual, self._least_floor))

    async def _screen(
        self, candidates: list[Term], chosen: Array, curvature: Array, most: float, scores: Array
    ) -> list[Term]:
        """Each device says how much of a candidate its own rows leave new, so only a few numbers travel."""
        if not candidates:
            return []
        root = np.sqrt(curvature)[:, None]
        has_rows = len(chosen) > 2 * chosen.shape[1]
        basis = np.linalg.qr(chosen * root)[0] if has_rows else root / (np.linalg.norm(root) or 1.0)
        root, basis, scores = (cast(Array, each.astype(self._precision)) for each in (root, basis, scores))
        sums, width = [], max(_CHUNK_CELLS // max(len(chosen), 1), 16)
        for start in range(0, len(candidates), width):
            x = self._matrix(candidates[start : start + width], self._precision)[:, :-1]
            gradients = scores @ x / np.sqrt(self._sharpness)
            x *= root
            squares = np.einsum("ij,ij->j", x, x)
            unexplained = squares - np.sum((basis.T @ x) ** 2, axis=0) + _LEAST_NOVELTY * squares
            sums.append(np.vstack([gradients, unexplained]))

        own, widths = np.hstack(sums), self._widths(candidates)
        least = widths**2 * most / 2**54

        def shortlist(total: tuple[Array, Array]) -> tuple[list[int], Array]:
            new = np.maximum(total[1], least)
            gains = np.sum(total[0] ** 2, axis=0) / new
            places, families = list[int](), Counter[frozenset[str]]()
            for place in np.argsort(-gains, kind="stable").tolist():
                families[family := frozenset(map(subject_of, candidates[place]))] += 1
                if families[family] <= _PER_FAMILY * (3 if len(family) == 1 else 1):
                    places.append(place)
            places = sorted(places[:_SHORTLIST])
            return places, np.sqrt(new[places] / most)

        lanes = rounded(own[:-1], widths * self._mass / 2**27, 27), rounded(own[-1], least, 59)
        places, sizes = await SCREEN(lanes, shortlist)
        found = [candidates[place] for place in places]
        self._sizes.update(zip(found, sizes.tolist(), strict=True))
        return found
