"""Where exactly a fault begins and ends."""

import numpy as np

from dsad_solver.arrays import Array, Mask
from dsad_solver.faults.baseline import LEVELS, runs

_SWITCH = 25.0  # the log odds against a fault's beginning or ending at any one row
_LULL = 0.1  # of the faulty rows: a shorter sound stretch among them is faulty too
CLEAREST = 4.0  # log odds that one row can give


def segments(evidence: Array, seeds: Mask) -> Mask:
    """The likeliest stretches, by Viterbi's method, that hold a seed. `evidence` is each row's log odds."""
    leads, lead = [], 0.0
    for each in evidence.clip(-CLEAREST, CLEAREST).tolist():
        leads.append(lead := min(max(lead, -_SWITCH), _SWITCH) + each)
    is_faulty, state = np.zeros(len(leads), np.bool_), lead > 0
    for row in reversed(range(len(leads))):
        is_faulty[row] = state = leads[row] > 0 if abs(leads[row]) > _SWITCH else state
    starts, lengths = runs(is_faulty)
    return np.repeat(is_faulty[starts] & np.logical_or.reduceat(seeds, starts), lengths)


def unlike(values: Array, seeds: Mask, usual: Array) -> Mask:
    """The stretches whose values are more like those of the `seeds` than like the `usual` quantiles."""
    sound, rows = _log_density(values, usual), seeds
    for _ in range(3):
        rows = segments(_log_density(values, np.quantile(values[rows], LEVELS)) - sound, seeds)
        if not rows.any():
            return rows
    # A wrong unit passes for right on a calm day. Only the latest rows get the benefit of that doubt.
    starts, lengths = runs(rows)
    is_lull = (lengths < _LULL * rows.sum()) & (starts + lengths < len(rows))
    return np.repeat(rows[starts] | is_lull, lengths)


def _log_density(values: Array, quantiles: Array) -> Array:
    """Even between the quantiles, with tails as heavy as Cauchy's beyond them."""
    width = max(quantiles[-1] - quantiles[0], 1e-6 * abs(quantiles[3]), 1e-300)
    inside = np.diff(LEVELS) / np.maximum(np.diff(quantiles), width / 100)
    beyond = np.maximum(np.maximum(quantiles[0] - values, values - quantiles[-1]), 0) / (width / 10)
    tails = np.log(LEVELS[0] / (width / 10)) - 2 * np.log1p(beyond)
    places = (np.searchsorted(quantiles, values) - 1).clip(0, len(inside) - 1)
    return np.asarray(np.where(beyond > 0, tails, np.log(inside)[places]))
