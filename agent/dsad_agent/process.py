"""An agent as a process: its event loop, its signals and its exit."""

import asyncio
import logging
import os
import signal
from typing import NoReturn

from dsad_agent.driver import LONGEST_FAREWELL
from dsad_agent.runner import AgentOptions, run_agent
from dsad_errors import InputError
from dsad_protocol.errors import RunError

STOP_TIMEOUT = 4.0  # a large file that is being read does not hold up the exit

log = logging.getLogger(__name__)


def run_process(options: AgentOptions) -> NoReturn:
    """Exits with 0 on SIGTERM or SIGINT, and 1 if it cannot go on. Raises `InputError` if it cannot start."""
    loop, code = asyncio.new_event_loop(), 1
    try:
        loop.run_until_complete(_run_until_signalled(options))
        log.info("Stopped")
        code = 0
    except InputError:
        loop.close()
        raise
    except Exception as error:
        log.critical("Exiting: %s", error, exc_info=not isinstance(error, RunError))
    # What is on disk is always whole. A normal exit would wait for a thread in the middle of a long step.
    os._exit(code)


async def _run_until_signalled(options: AgentOptions) -> None:
    loop, reload, stop = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    loop.add_signal_handler(signal.SIGTERM, stop.set)
    loop.add_signal_handler(signal.SIGINT, stop.set)
    loop.add_signal_handler(signal.SIGHUP, reload.set)
    running = asyncio.create_task(run_agent(options, reload, stop))
    running.add_done_callback(lambda _: stop.set())
    await stop.wait()
    await asyncio.wait([running], timeout=LONGEST_FAREWELL)
    if not running.cancelling():
        running.cancel()
    await asyncio.wait([running], timeout=STOP_TIMEOUT - LONGEST_FAREWELL)
    if running.done() and not running.cancelled():
        running.result()
