"""Waiting on conditions. A refused connection counts as a condition that is not yet true."""

import asyncio
import http.client
import time

import aiohttp

PATIENCE = 90.0  # seconds; a passing test never waits this long


async def eventually(condition, what="the condition"):
    """The first true value of `condition()`, awaited if need be."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        try:
            value = condition()
            if value := await value if asyncio.iscoroutine(value) else value:
                return value
        except aiohttp.ClientConnectionError:
            pass
        await asyncio.sleep(0.02)
    raise AssertionError(f"timed out waiting for {what}")


def wait_until(condition, what="the condition", explain=lambda: ""):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except (ConnectionError, http.client.HTTPException):
            pass
        time.sleep(0.02)
    raise AssertionError(f"timed out waiting for {what}\n{explain()}")
