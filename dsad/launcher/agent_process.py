"""One launched agent: how to ask it, and why it ended."""

import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

from dsad.client import Client, NoAnswerError
from dsad_errors import InputError
from dsad_protocol.errors import RunError

ERROR_PREFIX = "Error: "


@dataclass(frozen=True)
class AgentProcess:
    id: str
    process: subprocess.Popen[bytes]
    client: Client
    log: Path

    def ask(self, route: str) -> bytes | None:
        """The route's body, or None while the agent has none to give. It may be starting, or busy."""
        try:
            status, body = self.client.get(route)
        except NoAnswerError:
            return None
        if status not in (200, 503):
            raise RunError(f"agent {self.id!r} answered {route} with {status}: {body[:200]!r}")
        return body if status == 200 else None

    def require_alive(self) -> None:
        code = self.process.poll()
        if code is None:
            return
        if code < 0:
            cause = " (is the machine out of memory?)" if -code == signal.SIGKILL else ""
            raise RunError(f"agent {self.id!r} was ended by signal {-code}, {signal.strsignal(-code)}{cause}")
        lines = self.log.read_text(errors="replace").strip().splitlines() or ["it gave no reason"]
        if code == 2 and lines[-1].startswith(ERROR_PREFIX):
            raise InputError(f"agent {self.id!r}: {lines[-1].removeprefix(ERROR_PREFIX)}")
        raise RunError(f"agent {self.id!r} stopped with exit code {code}: {lines[-1].strip()}")
