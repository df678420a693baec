"""Where an agent learns its part in the network: a config file, or a coordinator."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol

from pydantic import ValidationError

from dsad_agent.links.calls import CALL_FAILURES, Refused, explain, new_session, raise_refusal
from dsad_agent.problems import Problems
from dsad_agent.state.directory import ASSIGNMENT, StateDirectory
from dsad_agent.tasks import Backoff
from dsad_errors import InputError
from dsad_errors.validation import describe
from dsad_service.assignment import REGISTER_PATH, Assignment, Registration
from dsad_service.security import Security

TOPIC = "assignment"
POLL_INTERVAL = 0.5
REGISTER_TIMEOUT = 10.0
RESTART_PATIENCE = 2.0  # for the coordinator, when there is a saved assignment to start from
LONGEST_RETRY = 2.0
FINAL_REFUSALS = (400, 401, 403)

log = logging.getLogger(__name__)


class Source(Protocol):
    known: Assignment | None  # the last one, at hand without waiting
    waiting_for: str | None

    async def first(self, own_url: str | None) -> Assignment:
        """Waits as long as it takes. Raises `InputError` if waiting will not help."""

    async def latest(self, own_url: str, at_once: asyncio.Event) -> Assignment:
        """Waits for a change, or for `at_once` to be set. A failure leaves the last assignment in force."""


class ConfigFile:
    def __init__(self, path: Path, read: Callable[[], Assignment], problems: Problems) -> None:
        self._path = path
        self._read = read
        self._problems = problems
        self._seen = self._signature()
        self._assignment = read()
        self.known: Assignment | None = self._assignment
        self.waiting_for: str | None = None

    async def first(self, own_url: str | None) -> Assignment:
        return self._assignment

    async def latest(self, own_url: str, at_once: asyncio.Event) -> Assignment:
        previous = self._seen
        while not await _pause(POLL_INTERVAL, at_once):
            # A file that is still being written could name half the agents: it must hold still first.
            if previous == (previous := self._signature()) != self._seen:
                break
        self._seen = self._signature()
        try:
            self.known = self._assignment = await asyncio.to_thread(self._read)
            self._problems.set(TOPIC, None)
        except InputError as error:
            self._problems.set(TOPIC, f"the changed config is ignored: {error}")
        return self._assignment

    def _signature(self) -> tuple[int, ...]:
        try:
            status = self._path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Coordinator:
    """Its last answer is kept on disk, so an agent needs it only once."""

    def __init__(self, url: str, own_id: str, security: Security, state: StateDirectory) -> None:
        self._url = url
        self._own_id = own_id
        self._credentials = security.dial_coordinator(url)
        self._state = state
        self._registered_url: str | None = None
        saved = state.read_document(ASSIGNMENT, self._parse)
        self.known = saved.content if saved else None
        self.waiting_for: str | None = None

    async def first(self, own_url: str | None) -> Assignment:
        backoff = Backoff(LONGEST_RETRY)
        while True:
            try:
                return await self._register(own_url, RESTART_PATIENCE if self.known else REGISTER_TIMEOUT)
            except CALL_FAILURES as error:
                self._note(error)
                if self.known:
                    return self.known
                if isinstance(error, Refused) and error.status in FINAL_REFUSALS:
                    raise InputError(f"cannot register with {self._url}: {error}") from None
            await asyncio.sleep(backoff.next_delay())

    async def latest(self, own_url: str, at_once: asyncio.Event) -> Assignment:
        current = self.known or await self.first(own_url)
        while True:
            asked = own_url == self._registered_url and await _pause(current.refresh_interval, at_once)
            try:
                await self._register(own_url, REGISTER_TIMEOUT)
            except CALL_FAILURES as error:
                self._note(error)
            if asked or self.known != current:
                return self.known or current

    async def _register(self, own_url: str | None, patience: float) -> Assignment:
        self._registered_url = own_url
        last = self.known.model_dump(include={"roster", "neighbours"}) if self.known else {}
        body = Registration(id=self._own_id, url=own_url, **last).model_dump(mode="json")
        async with (
            asyncio.timeout(patience),
            new_session(raise_refusal) as session,
            session.post(self._url + REGISTER_PATH, json=body, **self._credentials) as response,
        ):
            try:
                document = await response.json()
            except (ValueError, RecursionError):
                raise InputError("its answer is not JSON") from None
        assignment = self._parse(document)
        if assignment != self.known:
            saved = assignment.model_dump(mode="json", by_alias=True)
            await self._state.write_document(ASSIGNMENT, saved, datetime.now(UTC))
        if self.waiting_for or not self.known:
            log.info("Registered with the coordinator at %s", self._url)
        self.known, self.waiting_for = assignment, None
        return assignment

    def _parse(self, document: Any) -> Assignment:
        try:
            assignment = Assignment.model_validate(document)
        except ValidationError as error:
            raise InputError(f"not a valid assignment: {describe(error)}") from None
        if assignment.id != self._own_id:
            raise InputError(f"it is the assignment of {assignment.id!r}")
        return assignment

    def _note(self, error: Exception) -> None:
        reason = f"the coordinator at {self._url}: {explain(error)}"
        if reason != self.waiting_for:
            log.info("Going on without %s" if self.known else "Waiting for %s", reason)
        self.waiting_for = reason


async def _pause(seconds: float, at_once: asyncio.Event) -> bool:
    """Whether it was cut short."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await at_once.wait()
    asked = at_once.is_set()
    at_once.clear()
    return asked
