"""Why a row has no prediction, or a poorer one, in the same words wherever it came in."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dsad_errors.wording import quoted
from dsad_model.terms.clock import Places
from dsad_model.terms.sample import Sample
from dsad_model.terms.signals import Signals
from dsad_readings.table.table import Table
from dsad_solver.arrays import Mask

Cause = tuple[Mask, Callable[[int], str]]  # the rows, and the words for one of them


def causes(
    signals: Signals, given: Table, target: str, ranges: set[str], may_estimate_target: bool
) -> Iterator[Cause]:
    """`given` has the rows of the signals as they were before screening."""
    schema, table = signals.schema, signals.table
    if not signals.expansion.gaps:
        for name in (name for name in schema.inputs if name != target):
            yield given.column(name).missing, _saying(f"column {name!r} has no value")
            why = "outside its range" if name in ranges else "a marker or far outside its usual values"
            yield table.column(name).missing, _holding(given, name, f"which is {why}")
        for name in (name for name in schema.features if name not in schema.inputs):
            yield table.column(name).missing, _saying(f"the formula of {name!r} has no value")
        for name in (name for name in schema.features if name in schema.levels):
            yield signals.codes(name) < 0, _holding(table, name, "a level that the model has not seen")
    if target in schema.inputs and not (signals.expansion.gaps and may_estimate_target):
        yield np.isnan(signals.present(target)), _saying(f"a forecast needs a recent {target!r}")


def stand_ins(signals: Signals, rows: Places, horizons: Sequence[float], target: str) -> Iterator[str]:
    """Warnings about what had to be estimated for these rows."""
    expansion = signals.expansion
    for name in signals.schema.features if expansion.gaps and len(rows) else ():
        leads = horizons if (is_ahead := name in expansion.ahead) else horizons[:1]
        sample = Sample(signals, np.tile(rows, len(leads)), np.repeat(leads, len(rows)))
        lacks = sample.lacks(name).reshape(len(leads), len(rows))
        if count := np.count_nonzero(lacks.any(axis=0)):
            lack = "is not known for the time that is forecast" if is_ahead else "has no usable value"
            if len(rows) > 1:
                lack += f" in {count:,} of {len(rows):,} rows"
            elif not lacks.all():
                lack += f" at {np.count_nonzero(lacks)} of {len(horizons)} horizons"
            yield f"{name!r} {lack}, so it is estimated, and the band is wider"
    if target in signals.schema.inputs:
        yield from _without_target(signals, rows, target)
    if expansion.holidays and len(rows) and signals.clock.is_past_calendar:
        yield f"the model's holidays end with {expansion.holidays[-1]}: fit it again"


def _without_target(signals: Signals, rows: Places, target: str) -> Iterator[str]:
    missing, stale = (np.isnan(each(target)[rows]).sum() for each in (signals.measured, signals.present))
    for count, lack, outcome in (
        (missing - stale, "has no usable value", "the forecast rests on an earlier one"),
        (stale, "has had no usable value for long", "it is estimated, and the band is wider"),
    ):
        if count:
            where = f" in {count:,} of {len(rows):,} rows" if len(rows) > 1 else ""
            yield f"{target!r} {lack}{where}, so {outcome}"


def _saying(text: str) -> Callable[[int], str]:
    return lambda row: text


def _holding(table: Table, name: str, why: str) -> Callable[[int], str]:
    def words(row: int) -> str:
        [cell] = table.column(name).take(slice(row, row + 1)).cells()
        return f"column {name!r} holds {quoted(cell) if isinstance(cell, str) else f'{cell:.10g}'}, {why}"

    return words
