"""The state directory: its lock, and the files that let a restarted agent go on."""

import asyncio
import fcntl
import json
import logging
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Generic, TypeVar

from dsad_agent.problems import Problems
from dsad_agent.state.files import set_aside, write_atomically
from dsad_errors import InputError
from dsad_migrations.state_directory import missing_documents

STATE_FORMAT = 1
STAMP_KEY = "dsad_state"
LOCK = "agent.lock"
CHECKPOINT = "checkpoint.bin"
MODEL = "model.json"
ASSIGNMENT = "assignment.json"
MQTT_SESSION = "mqtt.json"

Content = TypeVar("Content")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Saved(Generic[Content]):
    content: Content
    saved_at: datetime


class StateDirectory:
    """Holds the lock until `close`. A write that fails becomes a problem in the status, and is retried."""

    def __init__(self, path: Path, agent: str, problems: Problems) -> None:
        self.path = path
        self.failed_writes = 0
        self._agent = agent
        self._problems = problems
        missing = missing_documents(path)
        self._lock = _take_lock(path)
        # The newest content of files that do not hold it yet.
        self._unwritten = {name: self._stamped(each, datetime.now(UTC)) for name, each in missing.items()}
        self._writer = ThreadPoolExecutor(1, "state")  # one thread, so that writes keep their order

    def close(self) -> None:
        self._writer.shutdown()
        os.close(self._lock)

    def read(self, name: str) -> bytes | None:
        if name in self._unwritten:
            return self._unwritten[name]
        try:
            return (self.path / name).read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            self.set_aside(name, f"it cannot be read: {error.strerror}")
            return None

    def read_document(self, name: str, parse: Callable[[dict[str, Any]], Content]) -> Saved[Content] | None:
        """A document of `write_document`. One that is damaged or not this agent's is set aside."""
        data = self.read(name)
        if data is None:
            return None
        try:
            document, saved_at = self._unstamp(data)
            return Saved(parse(document), saved_at)
        except InputError as error:
            self.set_aside(name, str(error))
            return None

    def link(self, name: str, other: str) -> bool:
        """Give a file a second name, which wears the flash less than a copy. Not every file system can."""
        with suppress(OSError):
            if name not in self._unwritten:
                os.link(self.path / name, self.path / other)
                return True
        return False

    def remove(self, name: str) -> None:
        self._unwritten.pop(name, None)
        self._problems.set(name, None)
        with suppress(OSError):
            (self.path / name).unlink()

    def set_aside(self, name: str, why: str) -> None:
        path = self.path / name
        self._unwritten.pop(name, None)
        self._problems.set(name, None)
        try:
            moved = set_aside(path)
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"{path} is unusable ({why}), and cannot be moved: {error.strerror}") from None
        log.warning("Set %s aside as %s, and going on without it: %s", path, moved.name, why)

    async def write(self, name: str, data: bytes) -> None:
        self._unwritten[name] = data
        await self._flush(name)

    async def write_document(self, name: str, document: dict[str, Any], saved_at: datetime) -> None:
        await self.write(name, self._stamped(document, saved_at))

    async def write_now(self, name: str, document: dict[str, Any], after: Iterable[str] = ()) -> None:
        """For a request: it raises `OSError`, and is not retried. The files `after` are written first."""
        for earlier in after:
            if data := self._unwritten.get(earlier):
                await self._write(earlier, data)
        await self._write(name, self._stamped(document, datetime.now(UTC)))

    def _stamped(self, document: dict[str, Any], saved_at: datetime) -> bytes:
        """The stamp is one more key, so that a saved model is still a model file."""
        stamp = {"format": STATE_FORMAT, "agent": self._agent, "saved_at": saved_at.isoformat()}
        return json.dumps({STAMP_KEY: stamp} | document, allow_nan=False).encode()

    async def _write(self, name: str, data: bytes) -> None:
        await asyncio.get_running_loop().run_in_executor(
            self._writer, write_atomically, self.path / name, data
        )

    async def retry_writes(self, interval: float) -> None:
        while True:
            await asyncio.sleep(interval)
            for name in list(self._unwritten):
                await self._flush(name)

    async def _flush(self, name: str) -> None:
        path, data = self.path / name, self._unwritten.get(name)
        if data is None:
            return
        try:
            await self._write(name, data)
        except OSError as error:
            self.failed_writes += 1
            self._problems.set(name, f"cannot write {path}: {error.strerror}. The earlier file is kept")
        else:
            if self._unwritten.get(name) is data:
                del self._unwritten[name]
            self._problems.set(name, None)

    def _unstamp(self, data: bytes) -> tuple[dict[str, Any], datetime]:
        try:
            document = json.loads(data)
        except (ValueError, RecursionError):
            raise InputError("it is truncated, or not JSON") from None
        try:
            stamp = document.pop(STAMP_KEY)
            if stamp["format"] != STATE_FORMAT:
                raise InputError(f"it has format {stamp['format']!r:.20}, and this dsad reads {STATE_FORMAT}")
            if stamp["agent"] != self._agent:
                raise InputError(f"it belongs to agent {stamp['agent']!r:.140}")
            return document, datetime.fromisoformat(stamp["saved_at"]).astimezone(UTC)
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError):
            raise InputError("it is not a state file of dsad") from None


def _take_lock(directory: Path) -> int:
    """The kernel releases the lock however the process ends, so it never goes stale."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(directory / LOCK, os.O_RDWR | os.O_CREAT, 0o600)
    except FileExistsError:
        raise InputError(f"the state directory {directory} is a file") from None
    except OSError as error:
        raise InputError(f"cannot use the state directory {directory}: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError):
            raise InputError(
                f"the state directory {directory} is in use by another agent; give each its own --state-dir"
            ) from None
        raise InputError(f"cannot lock the state directory {directory}: {error.strerror}") from None
    return descriptor
