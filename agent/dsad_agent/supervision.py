"""Keeps an agent at work: starts it again after an error, and gives up where that does not help."""

import asyncio
import logging
import time
from collections.abc import Callable

from dsad_agent.agent import Agent
from dsad_agent.tasks import Backoff, stop
from dsad_errors import InputError
from dsad_protocol.errors import RunError, unexpected
from dsad_service.assignment import Assignment

FIRST_RETRY = 1.0
LONGEST_RETRY = 60.0
MOST_CRASHES = 5  # in a row; the process then exits, so that its supervisor acts
STEADY_AFTER = 300.0  # seconds of work, after which earlier errors no longer count

log = logging.getLogger(__name__)


async def keep_working(agent: Agent, assignment: Callable[[], Assignment]) -> None:
    """Until cancelled. Raises `RunError` when it gives up, and `InputError` if the agent never started.

    Later bad input is retried for ever. A new process would only refuse it too, and serve no model.
    """
    backoff, crashes = Backoff(LONGEST_RETRY, FIRST_RETRY), 0
    while True:
        started = time.monotonic()
        error = await _work_until_error(agent, assignment())
        if time.monotonic() - started > STEADY_AFTER:
            backoff, crashes = Backoff(LONGEST_RETRY, FIRST_RETRY), 0
        if isinstance(error, InputError):
            if not agent.has_started:
                raise error
            if agent.failure != str(error):
                log.error("Cannot go on: %s", error)
            agent.failure = str(error)
        else:
            agent.failure, crashes = unexpected(error), crashes + 1
            agent.crashes += 1
            log.error("Stopped work: %s", agent.failure, exc_info=error)
            if crashes >= MOST_CRASHES:
                raise RunError(f"giving up after {crashes} errors in a row: {agent.failure}")
        await asyncio.sleep(backoff.next_delay())


async def _work_until_error(agent: Agent, assignment: Assignment) -> BaseException:
    # A task of its own, so that an error on its way out cannot take the place of this task's cancellation.
    work = asyncio.create_task(agent.take_part(assignment))
    try:
        await asyncio.wait([work])
    finally:
        await stop(work)
    error = None if work.cancelled() else work.exception()
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error or RuntimeError("the agent's work ended by itself")
