"""What long-lived tasks share: the waits between retries, and a certain end."""

import asyncio
import random

from dsad_protocol.errors import RunError

FIRST_DELAY = 0.05
STOP_PATIENCE = 60.0


class Backoff:
    """Doubles from a short first wait up to `longest`. Jitter keeps devices from retrying in step."""

    def __init__(self, longest: float, first: float = FIRST_DELAY) -> None:
        self._longest, self._first = longest, first
        self.reset()

    def reset(self) -> None:
        self._ceiling = min(self._first, self._longest)

    def next_delay(self) -> float:
        delay = random.uniform(self._ceiling / 2, self._ceiling)
        self._ceiling = min(2 * self._ceiling, self._longest)
        return delay


async def stop(*tasks: "asyncio.Task[None]", again_after: float | None = None) -> None:
    """Cancel the tasks and wait for their end. Raises `RunError` rather than wait for ever.

    On Python 3.11, `asyncio.wait_for` loses a cancellation that meets its result. A task that runs library
    code which uses it needs `again_after`: the seconds after which it is cancelled once more.
    """
    pending, loop = {task for task in tasks if not task.done()}, asyncio.get_running_loop()
    deadline = loop.time() + STOP_PATIENCE
    for task in tasks:
        task.add_done_callback(lambda done: done.cancelled() or done.exception())  # or asyncio would log it
    while pending:
        if loop.time() >= deadline:
            raise RunError(f"a part of the agent has not stopped within {STOP_PATIENCE:g} s")
        for task in pending:
            task.cancel()
        _, pending = await asyncio.wait(pending, timeout=again_after or STOP_PATIENCE)
