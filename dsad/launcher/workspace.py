"""A scratch directory and a group of processes that never outlive this process."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Self

from dsad_protocol.errors import RunError

JANITOR = Path(__file__).with_name("janitor.py")


class Workspace:
    """A janitor process does the cleaning, so it happens even when this one is killed outright.

    The processes have a group of their own: Ctrl-C reaches only their launcher.
    """

    def __init__(self) -> None:
        if os.name != "posix":
            raise RunError("starting agent processes needs Linux or macOS; `dsad fit` alone works anywhere")
        self._processes: list[subprocess.Popen[bytes]] = []
        watched, self._alive = os.pipe()
        self._janitor = subprocess.Popen(
            [sys.executable, "-I", "-S", JANITOR, str(watched)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            pass_fds=[watched],
            process_group=0,
        )
        os.close(watched)
        assert self._janitor.stdout is not None
        if not (path := self._janitor.stdout.read()):
            self.close()
            raise RunError("cannot make a temporary directory: set TMPDIR to a writable one")
        self.directory = Path(os.fsdecode(path))

    def start(
        self, command: Sequence[str], environment: Mapping[str, str], log: IO[bytes], inherit: int
    ) -> subprocess.Popen[bytes]:
        """Start `command` with its output in `log` and the descriptor `inherit` open."""
        process = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            pass_fds=[inherit, self._alive],
            process_group=self._janitor.pid,
        )
        self._processes.append(process)
        return process

    def close(self) -> None:
        # Their state goes with the directory, so a gentle stop would only take longer.
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.wait()
        os.close(self._alive)
        self._janitor.communicate()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
