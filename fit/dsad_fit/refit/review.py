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
from dsad_model.terms.schema import Schema
from dsad_model.terms.spread import Spread
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array


def signature_of(offer: Offer, examined: Examination) -> int:
    columns = [
        (
            (name, sorted(each.kinds), sorted(each.roles), sorted(each.units), sorted(each.levels)),
            (each.constant, bool(each.gappy), bool(each.like_target), 2 * each.filled < offer.rows),
        )
        for name, each in sorted((offer.columns | offer.named).items())
    ]
    faults = examined.columns, examined.is_ongoing or examined.until
    return zlib.crc32(ascii((columns, offer.target_units, faults)).encode())


def outgrown_in(design: Design, schema: Schema) -> dict[str, int]:
    """For each column, the rows that lie far beyond the range that its knots were laid on."""
    spreads = schema.expansion.spreads if schema.expansion and len(design.y) else {}
    counts = {
        name: Spread(quantiles).count_far_beyond(design.signals.measured(name)[design.rows]) // design.repeats
        for name, quantiles in spreads.items()
    }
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
        schema, estimator, change = memory.agreed.schema, memory.staleness, None
        own = schema.expanded(scale=memory.scale)
        rows = own_rows(table, own, memory.agreed.reference, config, device, fewest, finds_scale=False)
        is_same = signature_of(offer, rows.examined) == memory.signature
        if is_same and estimator:
            change = estimator.gradient(rows.fitted, rows.fitted.x, config.tau) - estimator.at_fit
        changed, strays = (
            changed_share(memory.sketch, sketch_of(table)),
            memory.bounds.count_beyond(rows.fitted.readings),
        )
        return cls(memory, rows, is_same, changed, change, outgrown_in(rows.fitted, schema), strays)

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
        poll = Poll(
            self.change, np.array(gains), self.changed, self.strays, sum(self.outgrown.values()), devices
        )
        return replace(self.memory, staleness=replace(self.memory.staleness, poll=poll))
