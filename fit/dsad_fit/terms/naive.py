"""A device's naive models: the quantiles of its readings at the same time on days alike, or the last one."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from dsad_model.terms.candidates import Catalogue
from dsad_model.terms.design import Design
from dsad_model.terms.factors import Term
from dsad_model.terms.rhythms import rhythms_of
from dsad_model.terms.signals import Signals
from dsad_model.terms.slots import LEVELS
from dsad_solver.arrays import Array


class NaiveModel(NamedTuple):
    terms: list[Term]
    w: Array  # τ × (terms and the intercept)
    kind: Literal["seasonal", "repeated"]


def own_catalogue(design: Design, signals: Signals, duration: float, target: str) -> Catalogue:
    """With the design's rhythms, which the `signals` then give as if each row had been held back."""
    if not signals.expansion.horizon:
        signals.unseen = rhythms_of(design, duration, signals.schema.spread(target).at(0.5))
    return Catalogue.of(signals.schema, duration, list(signals.unseen))


def naive_models(catalogue: Catalogue, design: Design, target: str, tau: Sequence[float]) -> list[NaiveModel]:
    """A reading that is repeated gets its band from the errors that this makes in the `design`."""
    w = np.eye(len(LEVELS), len(LEVELS) + 1)
    w[:, -1] = catalogue.schema.spread(target).at(0.5) if catalogue.rhythms else 0.0
    w = at_levels(w, list(LEVELS.values()), tau, extends=True)
    models = [NaiveModel(terms, w, "seasonal") for terms in catalogue.naive_terms()]
    repeated = catalogue.repeated_terms()
    for term, column in zip(repeated, design.matrix(repeated).T, strict=False):
        band = np.quantile(design.y - column, np.array(tau))
        models.append(NaiveModel([term], np.c_[np.ones(len(tau)), band], "repeated"))
    return models


def at_levels(
    w: Array, known: Sequence[float] | Array, wanted: Sequence[float], extends: bool = False
) -> Array:
    """Fits between the `known` ones, as a normal distribution's would lie. If it `extends`, also beyond."""
    ours, theirs = (np.array([NormalDist().inv_cdf(level) for level in each]) for each in (known, wanted))
    if extends:
        ours, w = (
            np.r_[100 * ours[0], ours, 100 * ours[-1]],
            np.r_[[100 * w[0] - 99 * w[1]], w, [100 * w[-1] - 99 * w[-2]]],
        )
    return np.transpose([np.interp(theirs, ours, column) for column in w.T])
