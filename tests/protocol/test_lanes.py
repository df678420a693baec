"""Masked sums on their own: exact at any scale, and never bent."""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dsad_errors import InputError
from dsad_protocol import wire
from dsad_protocol.collective import Sum, network_total, run_alone
from dsad_protocol.lanes import counts, public, rounded, votes, wide
from dsad_protocol.lanes.fixed_point import FixedPoint, Lane
from dsad_protocol.lanes.masks import Masks, new_secret, public_key
from dsad_protocol.lanes.parts import MisfitError, Parts, Subtotal
from dsad_protocol.learner import FitStart
from dsad_protocol.messages import Record
from dsad_protocol.run import Run
from dsad_protocol.view import view_of
from dsad_solver.arrays import Array


def on_a_line(values, program=network_total, spoil=lambda frame: frame, wrong_key=None):
    """Member i runs `program(values[i])`."""
    names = [f"d{at:02}" for at in range(len(values))]
    secrets = {name: new_secret() for name in names}
    links = {name: tuple({*names[max(at - 1, 0) : at + 2]} - {name}) for at, name in enumerate(names)}
    view = view_of(
        frozenset(
            Record(id=name, incarnation="", sequence=0, links=links[name], key=public_key(secrets[name]))
            for name in names
        )
    )
    secrets |= {wrong_key: new_secret()}
    runs = {
        name: Run(name, secrets[name], FitStart(view, (), (), False), 0, lambda own=own: program(own))
        for name, own in zip(names, values, strict=True)
    }
    while due := [name for name, run in runs.items() if run.runnable]:
        for name in due:
            runs[name].step()
            journal = runs[name].journal
            for frame in journal.sums_up:
                runs[view.parent(name)].receive(name, wire.FrameKind.SUM, spoil(frame))
            for frame in journal.sums_down:
                for child in view.children(name):
                    runs[child].receive(name, wire.FrameKind.SUM, frame)
    outcomes, leaf = [run.outcome for run in runs.values()], runs[names[-1]]
    return SimpleNamespace(
        outcomes=outcomes, up=leaf.journal.sums_up, total=getattr(outcomes[0], "result", None)
    )


@settings(max_examples=40, deadline=None)
@given(arrays(np.float64, st.tuples(st.integers(2, 5), st.just(3)), elements=st.floats(-1e307, 1e307)))
def test_a_total_is_exact_at_any_scale(values):
    assert on_a_line(values).total == pytest.approx([math.fsum(each) for each in values.T], rel=1e-15, abs=0)


@pytest.mark.parametrize("members", [2, 3, 16, 17, 10_000])
@pytest.mark.parametrize("lane", [Lane(1, 0), Lane(11, 0), Lane(43, 0)])
def test_the_carries_of_all_members_fit(members, lane):
    lanes = FixedPoint(lane, members)
    most = max(2.0**bits - 1 for bits in range(53) if lanes.fits(np.array([2.0**bits - 1])))
    values = np.array([most, -most, 0, -1, -most, most])
    total, rest = lanes.decode(members * lanes.encode(values), len(values))
    assert (most >= 2**lane.whole - 1, total.tolist(), rest) == (True, (members * values).tolist(), 0)


def test_an_overflow_repeats_the_sum_once_and_is_remembered():
    async def twice(own):
        return [await network_total(counts([own, 1])) for _ in range(2)]

    ended = on_a_line([3, 2**30, 2**30, 4], twice)
    assert (np.array(ended.total).tolist(), len(ended.up)) == ([[2**31 + 7, 4]] * 2, 3)


def test_a_total_that_overflowed_does_not_show_the_others():
    secrets = {name: new_secret() for name in "abc"}
    keys = {name: public_key(secret) for name, secret in secrets.items()}
    parts = {name: Parts(counts([2**40 if name == "a" else 0] * 20), 3) for name in keys}
    a, b, c = (own.masked(Masks(name, secrets[name], keys, ""), 0) for name, own in parts.items())
    [(_, number)] = (total := a.plus(b).plus(c)).parts.values()
    assert len(set(number)) > 30
    with pytest.raises(MisfitError):
        parts["b"].opened(total)


@dataclass(frozen=True)
class Mixed:
    rows: int
    by_name: dict[str, float]
    arrays: tuple[Array, Array, Array]
    names: list[str]
    of_all: Array | None = None
    of_some: Array | None = None
    of_other_shapes: Array | None = None


async def mixed(at):
    own = Mixed(
        at,
        dict.fromkeys("ab" if at % 2 else "ba", 0.25) | {"a": 1},
        (votes([at == 1, True]), rounded([0.26, -30], np.array([0.25, 10]), 11), wide([1e30])),
        public([f"n{at // 2}"]) if at else [],
        np.ones(1),
        None if at == 2 else np.ones(1),
        np.ones(1 + at % 2),
    )
    return await Sum[Mixed, str]("mixed")(own, repr)


def test_what_adds_what_is_public_and_what_not_all_have_sent():
    ended = on_a_line(range(4), mixed)
    totals = (np.array([1.0, 4]), np.array([1.0, -120]), np.array([4e30]))
    assert ended.total == repr(Mixed(6, {"a": 4.0, "b": 1.0}, totals, ["n0", "n1"], np.array([4.0])))
    assert len(ended.up) == 1
    assert "names=['n0']" in run_alone(mixed(1))


def test_text_cannot_be_sent_by_mistake():
    with pytest.raises(TypeError, match="is not public"):
        Parts({"warnings": ["load is stuck at 1234.56"]})


def flip(frame, at):
    parts = Subtotal.from_bytes(wire.split_sum(frame)[1]).parts
    [(_, number)] = parts.values()
    place = frame.index(number) + at % len(number)
    return frame[:place] + bytes([frame[place] ^ 1]) + frame[place + 1 :]


@pytest.mark.parametrize(
    "fault",
    [{"wrong_key": "d01"}, *({"spoil": lambda frame, at=at: flip(frame, at)} for at in (0, 9, 12, -1))],
)
def test_a_wrong_mask_fails_the_fit_on_every_member(fault):
    for outcome in on_a_line(np.ones((2, 3)), **fault).outcomes:
        assert isinstance(outcome, InputError)
        assert "did not cancel" in str(outcome)


def test_other_shapes_fail_the_fit():
    assert "different shapes" in str(on_a_line([np.ones(2), np.ones(2), np.ones(3)]).outcomes[0])


def test_masks_differ_between_sums_and_fits():
    secrets = {name: new_secret() for name in "abcdefg"}
    keys = {name: public_key(secret) for name, secret in secrets.items()}
    masks = [
        [Masks(name, secret, keys, fit).mask(bytes([nonce]) * 12, 16) for name, secret in secrets.items()]
        for fit in ("view/0", "view/1")
        for nonce in (0, 1)
    ]
    assert [sum(each) for each in masks] == [0] * 4
    assert len({mask for each in masks for mask in each}) == 28
