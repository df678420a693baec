"""The first sum of a fit. It gathers what has changed, and brings back the root's decision.

Devices that remember the last fit send a short `Update`. If that calls for a full fit, or a device remembers
none, all send an `Introduction`, from which the root settles the columns and the warm start. Its names go
first, and its masked numbers in a sum of their own.
"""

import math
from dataclasses import dataclass, field, replace

from dsad_errors import InputError
from dsad_errors.limits import MAX_FRAME_BYTES, MAX_JOURNAL_BYTES
from dsad_errors.wording import listing
from dsad_fit.agreement import agree_columns
from dsad_fit.keyed import added, blank
from dsad_fit.offers import Offer
from dsad_fit.pace import Pace, PaceSums, with_calendar
from dsad_fit.participant import Participant
from dsad_fit.refit.decision import Changes, Decision, Kept, decide
from dsad_fit.refit.memory import Agreement
from dsad_fit.refit.review import Review
from dsad_fit.refit.staleness import StalenessEstimator, Subset
from dsad_fit.refit.warm_start import WarmFit, WarmStart, best_warm_start, question_of
from dsad_model.document import TermChoice
from dsad_protocol.collective import Sum
from dsad_protocol.errors import COLLECTING, NoRowsError
from dsad_protocol.lanes import public, rounded
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array
from dsad_solver.faults import FEWEST_ROWS

# The largest frame holds two square matrices of float64 for each τ. One byte more covers all the rest.
_FRAME_BYTES_PER_CELL = 17
_ROUND_HEADER_BYTES = 16
_ROWS_FOR_A_RANGE = 1_000


@dataclass(frozen=True)
class Introduction:
    read: int  # rows
    timing: PaceSums
    offer: Offer


@dataclass(frozen=True)
class Update:
    """All that a device says if it remembers the last fit. One that does not sends the defaults."""

    memories: list[str]  # their ids, with an empty one for none
    rows: int = 0
    changed: float = 0.0  # rows
    unmeasured: float = 0.0  # rows that have changed since dependence was measured
    outgrown: int = 0  # rows, in each device's worst column
    strays: int = 0
    strays_at_fit: int = 0
    different: int = 0  # devices whose columns or faults have changed
    asking: int = 0  # devices that ask for a fit
    change: Array | None = None  # of the gradient; None unless all estimate staleness
    subset: Subset | None = None  # likewise, and only while other devices take part than in the last fit


@dataclass(frozen=True)
class Opening:
    update: Update
    missing: list[str]
    refused: list[str]
    blanks: list[Introduction] = field(default_factory=list)
    warm_starts: list[WarmStart] = field(default_factory=list)


@dataclass(frozen=True)
class Answer:
    decision: Decision
    gains: list[float] = field(default_factory=list)  # if the decision rests on them
    version: int | None = None  # of the model to come
    missing: list[str] = field(default_factory=list)
    agreed: Agreement | None = None  # these two for a full fit, once all have introduced themselves
    warm_fits: list[WarmFit] = field(default_factory=list)
    devices: int = 0  # that have rows, for a full fit


# An introduction in reply is blank, and has the keys of all.
OPEN = Sum[Opening, Answer | Introduction]("agree")
INTRODUCE = Sum[Introduction, Answer]("introductions")


async def open_fit(device: Participant, table: Table, offer: Offer, review: Review | None) -> Answer:
    """`table` is cleaned. The answer to a refit or a full fit has its agreement and warm fits."""
    missing = [name for name in device.roster if name not in device.view.links]
    own, changes = Opening(Update(public([""])), public(missing), public(device.refused)), Changes()
    heard = own  # the last total, at the root

    def answer(total: Opening) -> Answer | Introduction:
        nonlocal changes, heard
        _require_majority(device, heard := total)
        if not any(total.update.memories):
            return added(total.blanks)
        changes, gains = _changes(device, total)
        if (decision := decide(changes)).kind != "refit":
            return Answer(decision, gains)
        assert device.memory is not None
        return Answer(decision, gains, device.memory.version + 1, total.missing)

    if review:
        first = await OPEN(replace(own, update=_update(device, review, table.rows)), answer)
        if isinstance(first, Answer) and first.decision.kind != "full fit":
            fits = device.warm_start.fits if device.warm_start else []
            return replace(first, agreed=review.memory.agreed, warm_fits=fits)
    introduction = Introduction(device.table.rows, PaceSums.of(table, device.config), offer.signed(device.id))
    warm_starts = public(filter(None, [device.warm_start]))
    own = replace(own, blanks=public([blank(introduction)]), warm_starts=warm_starts)
    # The first try tells those that have sent an update to introduce themselves too.
    while isinstance(keys := await OPEN(own, answer), Answer):
        pass
    return await INTRODUCE(added([keys, introduction]), lambda total: _agree(device, total, changes, heard))


def _update(device: Participant, review: Review, rows: int) -> Update:
    memory, change, subset = review.memory, None, None
    if memory.staleness and review.change is not None:
        change = _gradient(review.change)
        if memory.members != list(device.view.links):
            subset = Subset(
                len(review.rows.fitted.y), memory.staleness.rows, _gradient(memory.staleness.at_fit)
            )
    return Update(
        memories=public([memory.id]),
        rows=rows,
        changed=review.changed * rows,
        unmeasured=abs(review.changed - memory.measured_at) * rows,
        outgrown=max(review.outgrown.values(), default=0),
        strays=review.strays,
        strays_at_fit=memory.strays,
        different=int(not review.has_same_columns),
        asking=int(device.is_forced),
        change=change,
        subset=subset,
    )


def _gradient(values: Array) -> Array:
    """In its lanes. Each row adds about one."""
    return rounded(values, 2.0**-10, 27)


def _require_majority(device: Participant, total: Opening) -> None:
    """While settings change, only one side may fit. The other serves the model that it has."""
    if total.refused and device.warm_start and len(device.view.links) <= len(total.missing):
        others = listing(total.missing, 5)
        raise NoRowsError(f"waiting for most devices to have the same settings and version: {others} do not")


def _changes(device: Participant, opening: Opening) -> tuple[Changes, list[float]]:
    """And what a refit would gain at each τ, where that is known."""
    memory, warm, policy, config = device.memory, device.warm_start, device.policy, device.config
    total = opening.update
    changed = total.changed / max(total.rows, 1)
    # A few odd values are no new range, however few the rows.
    outgrown = total.outgrown / max(total.rows, _ROWS_FOR_A_RANGE)
    if not (len(total.memories) == 1 and memory and warm and warm.fits):
        return Changes(changed=changed, outgrown=outgrown), []
    estimator = memory.staleness if policy.is_when_needed and not total.asking else None
    gains = estimator.gains(total.change) if estimator and total.change is not None else []
    absent = set(memory.members).difference(device.view.links)
    changes = Changes(
        is_when_needed=policy.is_when_needed,
        is_remembered=memory.agreed.is_when_needed == policy.is_when_needed,
        has_same_columns=not total.different,
        has_same_members=memory.members == list(device.view.links),
        has_lost_a_device=bool(absent.difference(opening.missing)),
        knows_less=bool(absent and estimator and _knows_less(estimator, total, config.tau)),
        is_asked_for=bool(total.asking),
        changed=changed,
        terms_changed=warm.terms.changed_share(total.rows, changed) if warm.terms else 0.0,
        outgrown=outgrown,
        terms_novel=warm.terms.choice.novel if warm.terms else 0.0,
        breaks_bounds=total.strays > 2 * total.strays_at_fit,
        unmeasured=total.unmeasured / math.sqrt(warm.rows * min(fit.dependence for fit in warm.fits)),
        gain=max(gains) / (policy.refit_gain + estimator.sampling_cost) if estimator and gains else None,
        is_wide=bool(estimator and estimator.is_wide and config.weight is None),
    )
    return changes, gains


def _knows_less(estimator: StalenessEstimator, total: Update, tau: tuple[float, ...]) -> bool:
    if total.subset is None or total.change is None or total.subset.rows >= estimator.losses[0].rows:
        return False
    return not estimator.is_news(tau, total.change, total.subset, total.changed)


def _agree(device: Participant, total: Introduction, changes: Changes, opening: Opening) -> Answer:
    """Settle the features and the warm start. Only now can it be told whether the last terms suit them."""
    config, missing = device.config, opening.missing
    if not total.read:
        how_many = "enough" if device.policy.min_rows > 1 else "any"
        raise NoRowsError(f"{COLLECTING}no device has {how_many} rows yet")
    pace = Pace.of(total.timing) if total.timing.rows else Pace(0, None, 0.0)
    warm = best_warm_start([*opening.warm_starts, WarmStart(0, 0, [])])
    fits, choice = warm.fits, None
    if pace.step is None and total.timing.lone and config.needs_step:
        raise NoRowsError(f"{COLLECTING}it takes two with different times to tell their step")
    try:
        schema, left_out = agree_columns(total.offer, config, pace.step, warm.units, is_everyone=not missing)
    except InputError as error:
        if total.read < FEWEST_ROWS * total.offer.devices:  # too few to show what a column is like
            raise NoRowsError(f"{COLLECTING}{error}") from None
        raise
    schema = with_calendar(schema, total.timing, config)
    _check_traffic(device, len(schema.lines) + 1)
    terms = warm.terms if warm.terms and warm.terms.suit(schema) else None
    terms_changed = terms.changed_share(pace.rows, changes.changed) if terms else float(config.is_expanded)
    novel = terms.choice.novel if terms else 0.0
    terms_changed = max(terms_changed, changes.terms_changed)
    decision = decide(replace(changes, terms_changed=terms_changed, terms_novel=novel))
    if terms and Kept.TERMS in decision.kept:
        schema = terms.schema.expanded(holidays=schema.expansion.holidays)
        choice = terms.choice.model_copy(update={"changed": terms.choice.changed + changes.changed})
    elif config.is_expanded:
        novel = changes.outgrown * changes.has_new_range
        choice, fits = TermChoice(asked=question_of(config), rows=pace.rows, novel=novel), []
    is_when_needed = device.policy.is_when_needed and config.schedule == "auto"
    agreed = Agreement(schema, pace, None, left_out, choice, is_when_needed)
    return Answer(decision, [], warm.version + 1, missing, agreed, fits, total.offer.devices)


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
