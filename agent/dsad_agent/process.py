"""An agent as a process: its event loop, its signals and its exit."""

import asyncio
import contextlib
import logging
import os
import signal
import sys
from typing import NoReturn

from dsad_agent.service import AgentOptions, run_agent

log = logging.getLogger(__name__)


def run_process(options: AgentOptions) -> NoReturn:
    """Exits with 0 on SIGTERM or SIGINT. Raises `InputError` if the agent cannot start."""
    with contextlib.suppress(asyncio.CancelledError):
        _new_loop().run_until_complete(_run_until_signalled(options))
    log.info("Stopped")
    sys.stderr.flush()
    # Everything is saved and closed. A normal exit would wait for a thread in the middle of a long step.
    os._exit(0)


def _new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()


async def _run_until_signalled(options: AgentOptions) -> None:
    loop, reload = asyncio.get_running_loop(), asyncio.Event()
    running = asyncio.create_task(run_agent(options, reload))

    def stop() -> None:
        if not running.cancelling():  # a terminal and a launcher may both send a signal
            running.cancel()

    loop.add_signal_handler(signal.SIGTERM, stop)
    loop.add_signal_handler(signal.SIGINT, stop)
    loop.add_signal_handler(signal.SIGHUP, reload.set)
    await running
