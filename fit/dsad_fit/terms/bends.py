"""With several horizons, a device adapts the model at each bend of the coefficients, and joins these up."""

from collections.abc import Sequence

import numpy as np

from dsad_model.terms.factors import Lead, Term
from dsad_solver.arrays import Array

Coefficients = dict[Term, Array]  # for each τ. The intercept's term is empty


def nearness(leads: Sequence[Lead], horizons: Array) -> Array:
    """Bends × rows: how much each bend has to say at a row's horizon. That adds up to one."""
    steps = [np.zeros(len(horizons)), *(lead.at(horizons) for lead in leads), np.ones(len(horizons))]
    return np.diff(steps, axis=0)


def joined(leads: Sequence[Lead], at_bends: Sequence[Coefficients]) -> Coefficients:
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
