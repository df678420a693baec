"""What a fit may await: a round with the neighbours, or a sum over the network.

A fit is a coroutine that every member runs, and in which all await the same things in the same order.
No event loop is involved: `Run` resumes it when the frames that it waits for are there.
"""

from collections.abc import Callable, Coroutine, Generator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from dsad_solver.arrays import Array

T = TypeVar("T")
Payload = dict[str, Any]
Program = Coroutine[Any, Any, T]
Merge = Callable[[Any, Any], Any]
Decide = Callable[[Any], Any]


def add(ours: Any, theirs: Any) -> Any:
    """The default merge: numbers and arrays add, lists join, and dicts merge key by key."""
    if isinstance(ours, dict):
        return theirs | {key: add(part, theirs[key]) if key in theirs else part for key, part in ours.items()}
    if isinstance(ours, np.ndarray) and ours.shape != theirs.shape:
        raise ValueError(f"an array of shape {theirs.shape} where {ours.shape} is due")
    return ours + theirs


def merge_with(**merges: Merge) -> Merge:
    """A merge of dicts that adds every key but the named ones."""

    def merge(ours: Payload, theirs: Payload) -> Payload:
        return {key: merges.get(key, add)(part, theirs[key]) for key, part in ours.items()}

    return merge


class _Operation(Generic[T]):
    __slots__ = ()

    def __await__(self) -> Generator[Any, T, T]:
        return (yield self)


@dataclass(slots=True)
class Exchange(_Operation[list[Array]]):
    """Send a vector to every neighbour, and get theirs in id order."""

    vector: Array


@dataclass(slots=True)
class BeginSum(_Operation[None]):
    """Merge a contribution up the tree; the root then decides what goes back down.

    Rounds may go on until `EndSum`. So `decide`, which only the root calls, runs at no fixed moment,
    and must not read what those rounds change. One sum is open at a time.
    """

    contribution: Any
    decide: Decide
    merge: Merge = add


class EndSum(_Operation[Any]):
    """Wait for the root's decision."""

    __slots__ = ()


async def network_sum(contribution: Any, decide: Decide = lambda total: total, merge: Merge = add) -> Any:
    await BeginSum(contribution, decide, merge)
    return await EndSum()


async def in_lockstep(programs: Sequence[Program[T]]) -> list[T]:
    """Run programs that await the same kinds of operation in the same order, sharing their messages.

    A program may end before the others.
    """
    if len(programs) == 1:
        return [await programs[0]]
    results: dict[int, T] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(programs)))
    try:
        while True:
            operations = {}
            for lane, reply in replies.items():
                try:
                    operations[lane] = programs[lane].send(reply)
                except StopIteration as stop:
                    results[lane] = stop.value
            if not operations:
                return [results[lane] for lane in range(len(programs))]
            replies = dict(zip(operations, await _perform_jointly(list(operations.values())), strict=True))
    finally:
        for program in programs:
            program.close()


async def _perform_jointly(operations: list[Any]) -> list[Any]:
    if isinstance(operations[0], Exchange):
        received = await Exchange(np.concatenate([operation.vector for operation in operations]))
        size = operations[0].vector.size
        return [
            [vector[at : at + size] for vector in received] for at in range(0, size * len(operations), size)
        ]
    if isinstance(operations[0], BeginSum):
        await BeginSum(
            [operation.contribution for operation in operations],
            lambda totals: [lane.decide(total) for lane, total in zip(operations, totals, strict=True)],
            lambda ours, theirs: [
                lane.merge(a, b) for lane, a, b in zip(operations, ours, theirs, strict=True)
            ],
        )
        return [None] * len(operations)
    return list(await EndSum())


def run_alone(program: Program[T]) -> T:
    """Run a program as a network of one."""
    reply = decision = None
    try:
        while True:
            operation = program.send(reply)
            if isinstance(operation, BeginSum):
                decision = operation.decide(operation.contribution)
            reply = [] if isinstance(operation, Exchange) else decision
    except StopIteration as stop:
        result: T = stop.value
        return result
