"""A device's rows held against its memory of the last fit. It sends nothing."""

import zlib
from dataclasses import dataclass, replace
from typing import NamedTuple

from dsad_data.errors import InputError
from dsad_data.table.cleaning import cleaned
from dsad_data.table.table import Table
from dsad_data.terms.design import build_design
from dsad_protocol.config.model import ModelConfig
from dsad_protocol.fit import holdout
from dsad_protocol.fit.offers import Offer, offer_columns
from dsad_protocol.fit.soundness.quarantine import Examination, examine
from dsad_protocol.fit.upkeep.fingerprints import changed_share, sketch_of
from dsad_protocol.fit.upkeep.memory import Memory
from dsad_solver.arrays import Array

MOST_CHANGE = 1 / 3  # of the rows, after which λ and the terms are chosen again


@dataclass(frozen=True, eq=False)
class Review:
    is_different: bool  # in its columns, or in what is set aside: the network must agree anew
    changed: float  # the share of rows, since λ was chosen
    change: Array | None  # of its pull on each fit
    examined: Examination
    warnings: tuple[str, ...] = ()  # that a fit would give


class Outlook(NamedTuple):
    gain: float | None  # of a refit, as far as this device knows
    is_due: bool  # the network must now be asked
    warnings: tuple[str, ...] = ()


def signature_of(offer: Offer, examined: Examination) -> int:
    columns = [
        (
            (name, sorted(each.kinds), sorted(each.roles), sorted(each.units), sorted(each.levels)),
            (each.constant, bool(each.gappy), bool(each.like_target), 2 * each.filled < offer.rows),
        )
        for name, each in sorted((offer.columns | offer.named).items())
    ]
    return zlib.crc32(ascii((columns, offer.target_units, examined.columns, examined.is_ongoing)).encode())


def review(table: Table, offer: Offer, memory: Memory, config: ModelConfig, device: str) -> Review:
    """`table` is cleaned."""
    agreed = memory.agreed
    examined = examine(table, agreed.reference, agreed.schema, config, device)
    is_different = signature_of(offer, examined) != memory.signature
    found = Review(is_different, changed_share(memory.sketch, sketch_of(table)), None, examined)
    if is_different or not memory.gauge:
        return found
    design, _ = holdout.split(build_design(examined.table, agreed.schema, config, device), config.holdout)
    change = memory.gauge.own_pull(design, agreed.schema, config.tau) - memory.gauge.at_fit
    return replace(found, change=change, warnings=(*design.warnings, *examined.warnings))


def outlook(table: Table, memory: Memory, config: ModelConfig, device: str, allowed: float) -> Outlook:
    try:
        table = cleaned(table, config).table
        found = review(table, offer_columns(table, config), memory, config, device)
    except InputError:  # the fit will say so
        return Outlook(None, True)
    if memory.gauge is None or found.change is None:
        return Outlook(None, True)
    gauge = memory.gauge
    is_due = (
        gauge.staleness(found.change, gauge.watchers) > allowed
        or found.changed > gauge.polled_change + MOST_CHANGE
    )
    return Outlook(gauge.staleness(found.change), is_due, found.warnings)
