"""An agent as a process: its event loop, its signals and its exit."""

import asyncio
import logging
import os
import signal
from typing import NoReturn

from dsad_agent.service import AgentOptions, run_agent

STOP_TIMEOUT = 4.0  # a large file that is being read does not hold up the exit

log = logging.getLogger(__name__)


def run_process(options: AgentOptions) -> NoReturn:
    """Exits with 0 on SIGTERM or SIGINT. Raises `InputError` if the agent cannot start."""
    asyncio.new_event_loop().run_until_complete(_run_until_signalled(options))
    log.info("Stopped")
    # What is on disk is always whole. A normal exit would wait for a thread in the middle of a long step.
    os._exit(0)


async def _run_until_signalled(options: AgentOptions) -> None:
    loop, reload, stop = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    loop.add_signal_handler(signal.SIGTERM, stop.set)
    loop.add_signal_handler(signal.SIGINT, stop.set)
    loop.add_signal_handler(signal.SIGHUP, reload.set)
    running = asyncio.create_task(run_agent(options, reload))
    running.add_done_callback(lambda _: stop.set())
    await stop.wait()
    running.cancel()
    await asyncio.wait([running], timeout=STOP_TIMEOUT)
    if running.done() and not running.cancelled():
        running.result()
