"""A device's rows held against its memory of the last fit. It sends nothing."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from dsad_fit.offers import Offer
from dsad_fit.own_rows import OwnRows, own_rows
from dsad_fit.refit.decision import MOST_CHANGE
from dsad_fit.refit.fingerprints import changed_share, sketch_of
from dsad_fit.refit.memory import Memory
from dsad_fit.refit.staleness import Poll
from dsad_fit.soundness.quarantine import Examination
from dsad_model.settings import ModelConfig
from dsad_model.terms.design import Design
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array


def signature_of(offer: Offer, examined: Examination) -> int:
    """It changes when anything does that the agreement on columns and faults rested on."""
    columns = [
        (
            (name, sorted(each.kinds), sorted(each.roles), sorted(each.units), sorted(each.levels)),
            (each.constant, bool(each.gappy), bool(each.like_target), 2 * each.filled < offer.rows),
        )
        for name, each in sorted((offer.columns | offer.named).items())
    ]
    faults = examined.outline
    return zlib.crc32(ascii((columns, offer.target_units, faults)).encode())


def outgrown_in(design: Design) -> dict[str, int]:
    """For each column, the rows that lie far beyond the range that its knots were laid on."""
    signals, counts = design.signals, {}
    for name in signals.expansion.spreads:
        beyond = signals.schema.spread(name).count_far_beyond(signals.measured(name)[design.rows])
        counts[name] = beyond // design.repeats
    return {name: count for name, count in counts.items() if count}


@dataclass(frozen=True, eq=False)
class Review:
    memory: Memory
    rows: OwnRows  # under the last agreement
    has_same_columns: bool
    changed: float  # the share of rows, since λ was chosen
    change: Array | None  # of its gradient, if it estimates staleness
    outgrown: dict[str, int]
    strays: int  # readings beyond the bounds

    @classmethod
    def of(
        cls, table: Table, offer: Offer, memory: Memory, config: ModelConfig, device: str, fewest: int
    ) -> "Review":
        """`table` is cleaned."""
        agreed, change = memory.agreed, None
        rows = own_rows(table, agreed, config, device, fewest, memory.scale)
        is_same = signature_of(offer, rows.examined) == memory.signature and rows.fitted.scale == memory.scale
        if is_same and memory.staleness:
            change = memory.staleness.gradient(rows.fitted, config.tau) - memory.staleness.at_fit
        changed = changed_share(memory.sketch, sketch_of(table))
        strays = memory.bounds.count_beyond(rows.fitted.readings)
        return cls(memory, rows, is_same, changed, change, outgrown_in(rows.fitted), strays)

    @property
    def gain(self) -> float | None:
        """Of a refit, as far as this device knows."""
        estimator = self.memory.staleness
        return None if estimator is None or self.change is None else estimator.largest_gain(self.change)

    def calls_for_poll(self, allowed_gain: float) -> bool:
        """Whether a premise of the model may have failed. Only the network's sum can tell."""
        if (estimator := self.memory.staleness) is None or self.change is None:
            return True
        poll = estimator.poll
        # While others are away, a poll may keep a model that is past the allowed gain.
        allowed_gain = max(allowed_gain + estimator.sampling_cost, 1.2 * float(poll.gains.max()))
        return (
            estimator.largest_gain(self.change, poll.devices) > allowed_gain
            or self.changed > poll.changed + MOST_CHANGE
            or self.strays > 2 * poll.strays
            or sum(self.outgrown.values()) > 2 * poll.outgrown
        )

    def after_poll(self, gains: list[float], devices: int) -> Memory:
        assert self.memory.staleness is not None
        assert self.change is not None
        outgrown = sum(self.outgrown.values())
        poll = Poll(self.change, np.array(gains), self.changed, self.strays, outgrown, devices)
        return replace(self.memory, staleness=replace(self.memory.staleness, poll=poll))
