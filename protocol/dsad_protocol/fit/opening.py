"""The first sum of a fit. It finds that no fit is needed, that the last agreement stands, or a new one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from dsad_data.errors import InputError
from dsad_data.table.table import Table
from dsad_data.wording import listing
from dsad_protocol.errors import NoRowsError
from dsad_protocol.fit.agreement import agree_columns
from dsad_protocol.fit.collective import Sum
from dsad_protocol.fit.merging import add, add_but
from dsad_protocol.fit.offers import Offer
from dsad_protocol.fit.pace import Cadence, Pace
from dsad_protocol.fit.participant import Participant
from dsad_protocol.fit.review import MOST_CHANGE, Review, review
from dsad_protocol.fit.soundness.reference import Profile, profile_of, reference_from, sampled
from dsad_protocol.fit.upkeep.memory import Agreement, Memory
from dsad_protocol.fit.warm_start import WarmStart, better_warm_start, question_of
from dsad_protocol.limits import MAX_FRAME_BYTES, MAX_JOURNAL_BYTES
from dsad_protocol.model import Bounds, TermChoice

T = TypeVar("T")
# The largest frame holds two square matrices of float64 for each τ. One byte more covers all the rest.
_FRAME_BYTES_PER_CELL = 17
_ROUND_HEADER_BYTES = 16
_SLIGHT_CHANGE = 0.02  # of the rows: up to here a network that always refits keeps its λ
_NEARLY_DUE = 0.7  # of the allowed gain: with less left, one poll would follow the other


@dataclass(frozen=True)
class Introduction:
    read: int  # rows
    cadence: Cadence
    offer: Offer
    profiles: list[Profile]
    warm: WarmStart | None


@dataclass(frozen=True)
class Update:
    memory: str  # empty if the devices remember different fits, or one has changed in kind
    rows: int
    changed: float  # rows
    is_forced: bool
    change: np.ndarray | None  # of the pull on each fit, as float32; None unless all watch it


@dataclass(frozen=True)
class Opening:
    introduction: Introduction | None = None
    update: Update | None = None
    missing: list[str] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Course:
    course: Literal["keep", "refit", "introduce"]
    gains: list[float] = field(default_factory=list)  # if `when-needed` has decided by them


def _either(merge: Callable[[T, T], T]) -> Callable[[T | None, T | None], T | None]:
    return lambda ours, theirs: theirs if ours is None else ours if theirs is None else merge(ours, theirs)


def _union(ours: list[str], theirs: list[str]) -> list[str]:
    return sorted({*ours, *theirs})


def _merge_updates(ours: Update, theirs: Update) -> Update:
    memory = ours.memory if ours.memory == theirs.memory else ""
    change = (
        add(ours.change, theirs.change)
        if memory and ours.change is not None and theirs.change is not None
        else None
    )
    return Update(
        memory,
        ours.rows + theirs.rows,
        ours.changed + theirs.changed,
        ours.is_forced or theirs.is_forced,
        change,
    )


OPEN = Sum[Opening, Agreement | Course](
    "agree",
    add_but(
        introduction=_either(add_but(profiles=sampled, warm=better_warm_start)),
        update=_either(_merge_updates),
        missing=_union,
        refused=_union,
    ),
)


@dataclass
class Circumstances:
    """What the root learns in the first sum, and needs again for the model."""

    missing: list[str] = field(default_factory=list)
    version: int = 1
    changed: float = 0.0  # the share of rows, since λ was chosen


class Opened(NamedTuple):
    agreed: Agreement | None  # None if the last model stays
    kept: Review | None  # if the last agreement stands
    is_frugal: bool = False  # a refit that `when-needed` has called for


async def open_fit(device: Participant, table: Table, offer: Offer, known: Circumstances) -> Opened:
    """`table` is cleaned. A device that remembers the last fit says little, unless it is asked for more."""
    config, memory = device.config, device.memory
    missing = [name for name in device.roster if name not in device.view.links]
    own = Opening(missing=missing, refused=list(device.refused))

    def introduced() -> Opening:
        profiles = profile_of(table, config, device.id)
        return replace(
            own,
            introduction=Introduction(
                device.table.rows, Cadence.of(table), offer, profiles, device.warm_start
            ),
        )

    def decide(total: Opening) -> Agreement | Course:
        known.missing = total.missing
        _require_majority(device, total)
        if total.update is None and total.introduction:
            return _agree(device, total.introduction, known)
        assert total.update is not None
        known.changed = total.update.changed / max(total.update.rows, 1)
        return Course("introduce") if total.introduction else _course(device, total.update, known)

    found = review(table, offer, memory, config, device.id) if memory else None
    if memory and found:
        update = Update(
            "" if found.is_different else memory.id,
            table.rows,
            found.changed * table.rows,
            device.is_forced,
            None if found.change is None else found.change.astype(np.float32),
        )
        outcome = await OPEN(replace(own, update=update), decide)
    else:
        outcome = await OPEN(introduced(), decide)
    if isinstance(outcome, Course) and memory and found and outcome.course != "introduce":
        if outcome.course == "keep":
            device.progress.memory = _after_poll(memory, found, outcome.gains, len(device.view.links))
            return Opened(None, found)
        agreed = replace(memory.agreed, warm_fits=device.warm_start.fits if device.warm_start else [])
        return Opened(agreed, found, bool(outcome.gains))
    while isinstance(outcome, Course):
        outcome = await OPEN(introduced(), decide)
    return Opened(outcome, None)


def _require_majority(device: Participant, total: Opening) -> None:
    """While settings change, only one side may fit. The other serves the model that it has."""
    if total.refused and device.warm_start and len(device.view.links) <= len(total.missing):
        raise NoRowsError(
            "waiting for most devices to have the same settings and version: "
            f"{listing(total.missing, 5)} do not"
        )


def _course(device: Participant, total: Update, known: Circumstances) -> Course:
    memory, policy = device.memory, device.policy
    if (
        not (memory and total.memory and device.warm_start and device.warm_start.fits)
        or device.config.schedule != "auto"
    ):
        return Course("introduce")
    if known.changed > (MOST_CHANGE if policy.is_frugal else _SLIGHT_CHANGE):
        return Course("introduce")
    gains = []
    if memory.gauge and total.change is not None and policy.is_frugal and not total.is_forced:
        gains = [
            each.gain(change) for each, change in zip(memory.gauge.landscapes, total.change, strict=True)
        ]
        if max(gains) < _NEARLY_DUE * policy.refit_gain:
            return Course("keep", gains)
    known.version = memory.version + 1
    is_same = memory.members == device.view.members_digest and memory.agreed.is_gauged == policy.is_frugal
    return Course("refit", gains) if is_same else Course("introduce")


def _after_poll(memory: Memory, found: Review, gains: list[float], watchers: int) -> Memory:
    assert memory.gauge is not None
    assert found.change is not None
    gauge = replace(
        memory.gauge,
        at_poll=found.change,
        polled_gains=np.array(gains),
        polled_change=found.changed,
        watchers=watchers,
    )
    return replace(memory, gauge=gauge)


def _agree(device: Participant, total: Introduction, known: Circumstances) -> Agreement:
    """Settle the features, the warm start, and whether the last terms will do."""
    config = device.config
    if not total.read:
        raise NoRowsError("no device has any rows yet")
    pace = Pace.of(total.cadence) if total.cadence.rows else Pace(0, None, 0.0)
    schema, left_out = agree_columns(total.offer, config, pace.step)
    _check_traffic(device, len(schema.plain_terms) + 1)
    warm, bounds, choice = total.warm or WarmStart(0, 0, []), Bounds(), None
    known.version, fits = warm.version + 1, warm.fits if config.schedule == "auto" else []
    if warm.terms and warm.terms.will_do(schema, pace.rows, known.changed):
        schema, bounds, choice = warm.terms.schema, warm.terms.bounds, warm.terms.choice
        choice = choice.model_copy(update={"changed": choice.changed + known.changed})
    elif schema.expansion:
        choice, fits = TermChoice(asked=question_of(config), rows=pace.rows), []
    reference = reference_from(total.profiles, schema, config.target)
    return Agreement(
        schema,
        pace,
        bounds,
        fits,
        reference,
        left_out,
        choice,
        device.policy.is_frugal and config.schedule == "auto",
    )


def _check_traffic(device: Participant, width: int) -> None:
    config = device.config
    if _FRAME_BYTES_PER_CELL * len(config.tau) * width**2 > MAX_FRAME_BYTES:
        raise InputError(
            f"{len(config.tau)} quantile levels of {width - 1} features need frames past the limit of "
            f"{MAX_FRAME_BYTES >> 20} MiB: fit fewer levels at a time"
        )
    degree = max(map(len, device.view.links.values()))
    received = config.max_rounds * degree * (8 * width * len(config.tau) + _ROUND_HEADER_BYTES)
    if config.schedule == "paper" and received > MAX_JOURNAL_BYTES // 2:
        raise InputError(
            f"max_rounds: {config.max_rounds} rounds would bring a device with {degree} neighbours more than "
            f"{MAX_JOURNAL_BYTES >> 21} MiB to keep for replay"
        )
