"""What a fit may await: a round with the neighbours, or a sum over the network.

A fit is a coroutine that every member runs, and in which all await the same things in the same order.
No event loop is involved: `Run` resumes it when the frames that it waits for are there.
"""

from collections.abc import Callable, Coroutine, Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import GenericAlias
from typing import Any, Generic, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, TypeAdapter, ValidationError

from dsad_errors.validation import describe
from dsad_protocol.errors import PeerError
from dsad_protocol.lanes.parts import Parts

T = TypeVar("T")
Contribution = TypeVar("Contribution")
Decision = TypeVar("Decision")
Array = NDArray[np.float64]
Program = Coroutine[Any, Any, T]

_AS_DECLARED = ConfigDict(extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)


class Sum(Generic[Contribution, Decision]):
    """Declares a sum over the network: what each device contributes, and what the root decides.

        ROWS = Sum[int, bool]("enough rows")
        is_enough = await ROWS(table.rows, lambda total: total > 100)

    Contributions are masked, and add up number by number; `lanes` has the rules. Both types are checked by
    mypy where they are built, and at run time where frames are read.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    async def __call__(self, own: Contribution, decide: Callable[[Contribution], Decision]) -> Decision:
        await self.begin(own, decide)
        return await self.end()

    async def begin(self, own: Contribution, decide: Callable[[Contribution], Decision]) -> None:
        """Rounds may go on until `end`. One sum is open at a time.

        So `decide`, which only the root calls, runs at no fixed moment, and must not read what rounds change.
        """
        await BeginSum(own, decide, self)

    async def end(self) -> Decision:
        decision: Decision = await EndSum()
        return decision

    @property
    def types(self) -> tuple[Any, Any]:
        contribution, decision = get_args(vars(self)["__orig_class__"])
        return contribution, decision

    def read_contribution(self, value: object) -> Contribution:
        """Raises `PeerError` unless `value`, as it came out of a frame, is what was declared."""
        contribution: Contribution = self._read(0, value)
        return contribution

    def read_decision(self, value: object) -> Decision:
        decision: Decision = self._read(1, value)
        return decision

    def _read(self, which: int, value: object) -> Any:
        try:
            return self._readers[which].validate_python((value,))[0]
        except ValidationError as error:
            raise PeerError(f"not what the sum {self.name!r} declares: {describe(error):.200}") from None

    @cached_property
    def _readers(self) -> list[TypeAdapter[Any]]:
        # pydantic takes a config only for a type that cannot have one of its own, hence the tuple.
        wrapped: list[Any] = [GenericAlias(tuple, kind) for kind in self.types]
        return [TypeAdapter(kind, config=_AS_DECLARED) for kind in wrapped]


class _JointSum(Sum[list[Any], list[Any]]):
    """Several sums in one frame."""

    def __init__(self, sums: list[Sum[Any, Any]]) -> None:
        super().__init__(sums[0].name)
        self._sums = sums

    def _read(self, which: int, value: object) -> list[Any]:
        if not isinstance(value, list) or len(value) != len(self._sums):
            raise PeerError(f"not the {len(self._sums)} parts that the sum {self.name!r} has")
        return [each._read(which, part) for each, part in zip(self._sums, value, strict=True)]


TOTAL = Sum[Array, Array]("a plain total")


class _Operation(Generic[T]):
    __slots__ = ()

    def __await__(self) -> Generator[Any, T, T]:
        return (yield self)


@dataclass(slots=True)
class Exchange(_Operation[list[np.ndarray]]):
    """Send a vector to every neighbour, and get theirs in id order, of the same size and type."""

    vector: np.ndarray


@dataclass(slots=True)
class BeginSum(_Operation[None]):
    """Add a contribution up the tree; the root then decides what goes back down. Stages use `Sum`."""

    contribution: Any
    decide: Callable[[Any], Any]
    declared: Sum[Any, Any]

    def total_alone(self) -> Any:
        return self.declared.read_contribution(Parts(self.contribution).alone())


class EndSum(_Operation[Any]):
    """Wait for the root's decision."""

    __slots__ = ()


async def network_total(own: Array) -> Array:
    return await TOTAL(own, lambda total: total)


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
            for place, reply in replies.items():
                try:
                    operations[place] = programs[place].send(reply)
                except StopIteration as stop:
                    results[place] = stop.value
            if not operations:
                return [results[place] for place in range(len(programs))]
            replies = dict(zip(operations, await _perform_jointly(list(operations.values())), strict=True))
    finally:
        for program in programs:
            program.close()


async def _perform_jointly(operations: list[Any]) -> list[Any]:
    if len(operations) == 1:
        return [await operations[0]]
    if isinstance(operations[0], Exchange):
        received = await Exchange(np.concatenate([operation.vector for operation in operations]))
        size = operations[0].vector.size
        return [
            [vector[at : at + size] for vector in received] for at in range(0, size * len(operations), size)
        ]
    if isinstance(operations[0], BeginSum):
        await BeginSum(
            [operation.contribution for operation in operations],
            lambda totals: [each.decide(total) for each, total in zip(operations, totals, strict=True)],
            _JointSum([operation.declared for operation in operations]),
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
                decision = operation.decide(operation.total_alone())
            reply = [] if isinstance(operation, Exchange) else decision
    except StopIteration as stop:
        result: T = stop.value
        return result
