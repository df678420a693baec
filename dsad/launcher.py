"""Real `dsad agent` processes on loopback, for `dsad fit --processes`, the demo and benchmarks."""

import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from dsad.client import Client, NoAnswerError
from dsad_agent.rest.documents import Network, Status
from dsad_agent.state.directory import MODEL
from dsad_errors import InputError
from dsad_fit.details import joined
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_protocol.errors import COLLECTING, RunError, is_unexpected
from dsad_protocol.policy import Policy
from dsad_readings.files.snapshot import SNAPSHOT_SUFFIX, write_snapshot
from dsad_readings.table.table import Table
from dsad_service.listen import LOOPBACK
from dsad_service.network_config import NetworkConfig
from dsad_service.topology import Edge

MAX_PROCESSES = 200
POLL_SECONDS = 0.1
# The launcher sees an agent die, so the others need never give up on a slow one, nor save their progress.
PATIENT = {"peer_timeout": 86_400.0, "checkpoint_interval": 86_400.0}
# This shell leads the agents' process group, which Ctrl-C does not reach. Its input closes when the launcher
# ends, even by SIGKILL. It then ends the agents by a signal that they do not handle, and removes the folder.
_JANITOR = """trap '' USR1; read line; kill -s USR1 0; rm -rf "$0" """


@dataclass(frozen=True)
class AgentProcess:
    id: str
    process: subprocess.Popen[bytes]
    client: Client
    log: Path

    def ask(self, route: str) -> bytes | None:
        """The route's body, or None while the agent has none to give. It may be starting, or busy."""
        try:
            status, body = self.client.request("GET", route)
        except NoAnswerError:
            return None
        if status not in (200, 503):
            raise RunError(f"agent {self.id!r} answered {route} with {status}: {body[:200]!r}")
        return body if status == 200 else None


class LocalNetwork:
    """Leaving the `with` block ends the agents and removes `directory`. So does the death of this process.

    with LocalNetwork() as network:
        network.start(files, edges, config)
        model = network.wait_for_model()
    """

    def __init__(self, *, secured: bool = True) -> None:
        """`secured` gives the agents a token of their own, which keeps out the machine's other users."""
        if os.name != "posix":
            raise RunError("starting agent processes needs Linux or macOS; `dsad fit` alone works anywhere")
        try:
            self.directory = Path(tempfile.mkdtemp(prefix="dsad-")).absolute()
        except OSError:
            raise RunError("cannot make a temporary directory: set TMPDIR to a writable one") from None
        command = ["/bin/sh", "-c", _JANITOR, str(self.directory)]
        self._janitor = subprocess.Popen(
            command, stdin=subprocess.PIPE, env={"PATH": os.defpath}, process_group=0
        )
        self.token = secrets.token_urlsafe(18) if secured else None
        self.agents: dict[str, AgentProcess] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for agent in self.agents.values():  # their state goes with the folder, so a gentle stop gains nothing
            agent.process.kill()
        for agent in self.agents.values():
            agent.process.wait()
        self._janitor.communicate()

    def start(
        self,
        data: Mapping[str, Path | Table],
        edges: Sequence[Edge],
        config: ModelConfig,
        *,
        settings: Mapping[str, float] = PATIENT,
        flags: Iterable[str] = (),
        route: Callable[[str], str] = lambda url: url,
    ) -> None:
        """Start one agent for each device, with `flags`. `settings` go into the config's `[network]`.

        `route` turns an agent's URL into the one that its neighbours dial, such as a proxy's.
        """
        if len(data) > MAX_PROCESSES:
            raise InputError(f"--processes runs at most {MAX_PROCESSES} agents, not {len(data):,}")
        if not config.is_statistical:  # all rows are on this machine, so the fit may as well be exact
            config = config.model_copy(update={"tol": config.exact_tol})
        layout = {**Policy().model_dump(), **settings, **({"edges": edges} if edges else {})}
        shared = [f"--config={self.directory / 'network.toml'}", *flags]
        try:
            with ExitStack() as stack:
                # Each agent inherits its socket, so no other program can take the port in between.
                sockets = {name: stack.enter_context(socket.create_server((LOOPBACK, 0))) for name in data}
                urls = {device: route(_url(listener)) for device, listener in sockets.items()}
                network = NetworkConfig.parse({"model": config, "network": layout, "agents": urls})
                (self.directory / "network.toml").write_text(network.to_toml(), encoding="utf-8")
                for device, rows in data.items():
                    self.agents[device] = self._start_agent(device, rows, sockets[device], shared)
        except OSError as error:
            raise RunError(f"cannot start {len(data)} agents in {self.directory}: {error.strerror}") from None

    def _start_agent(
        self, device: str, rows: Path | Table, listener: socket.socket, flags: Sequence[str]
    ) -> AgentProcess:
        home = self.directory / f"agent-{len(self.agents) + 1}"  # an id may be any text, a file name not
        file = rows if isinstance(rows, Path) else home.with_suffix(SNAPSHOT_SUFFIX)
        if isinstance(rows, Table):
            write_snapshot(rows, file)
        # -P keeps a user's numpy.py or random.py in the working directory from being imported.
        command = [sys.executable, "-P", "-m", "dsad", "agent", f"--id={device}", f"--data={file}"]
        command += [f"--state-dir={home}", f"--listen-fd={listener.fileno()}", *flags]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("DSAD_")}
        headers = {}
        if self.token:
            environment["DSAD_TOKEN"], headers["Authorization"] = self.token, f"Bearer {self.token}"
        with (log := home.with_suffix(".log")).open("wb") as output:
            process = subprocess.Popen(
                command,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[listener.fileno()],
                process_group=self._janitor.pid,
            )
        return AgentProcess(device, process, Client(_url(listener), headers, timeout=2), log)

    def require_alive(self) -> None:
        """Raise, with its reason, if an agent has ended."""
        for name, agent in self.agents.items():
            if (code := agent.process.poll()) is None:
                continue
            if code < 0:
                cause = " (is the machine out of memory?)" if -code == signal.SIGKILL else ""
                raise RunError(
                    f"agent {name!r} was ended by signal {-code}, {signal.strsignal(-code)}{cause}"
                )
            last = agent.log.read_text(errors="replace").strip().rpartition("\n")[2] or "it gave no reason"
            if code == 2 and last.startswith("Error: "):
                raise InputError(f"agent {name!r}: {last.removeprefix('Error: ')}")
            raise RunError(f"agent {name!r} stopped with exit code {code}: {last.strip()}")

    def wait_for_model(self, on_status: Callable[[Status], None] | None = None) -> Model:
        """The model of all devices. Raises `InputError` or `RunError` as soon as there cannot be one."""
        first = next(iter(self.agents))
        while True:
            status = Status.model_validate_json(self._wait_for(first, "/v1/status"))
            if on_status:
                on_status(status)
            if status.missing_devices:
                for device in Network.model_validate_json(self._wait_for(first, "/v1/network")).devices:
                    if device.failure:  # only that device knows the details
                        own = Status.model_validate_json(self._wait_for(device.id, "/v1/status"))
                        raise self._error_for(own.reason or device.failure, device.id)
            # Agents that have all met, and still wait, wait for rows. None will come.
            have_met = bool(status.members) and not status.missing_devices
            if status.state == "failed" or (status.state == "waiting" and have_met):
                raise self._error_for(status.reason or "", first)
            if status.model_version:
                model = Model.from_json(self._wait_for(first, "/v1/model"))
                if not model.missing_devices:
                    return joined({name: self._own_model(name) for name in self.agents})
            time.sleep(POLL_SECONDS)

    def _own_model(self, device: str) -> Model:
        """With its correction and the details that it tells no other. It is saved before it is served."""
        self._wait_for(device, "/v1/model")
        try:
            return Model.from_json((self.agents[device].log.with_suffix("") / MODEL).read_bytes())
        except OSError as error:
            raise RunError(f"agent {device!r} has not saved its model: {error.strerror}") from None

    def _wait_for(self, device: str, route: str) -> bytes:
        while True:
            self.require_alive()
            if body := self.agents[device].ask(route):
                return body
            time.sleep(POLL_SECONDS)

    def _error_for(self, reason: str, device: str) -> Exception:
        if not is_unexpected(reason):
            return InputError(reason.removeprefix(COLLECTING))
        error = RunError(f"agent {device!r}: {reason}")
        error.add_note(self.agents[device].log.read_text(errors="replace")[-4000:])  # enough for a traceback
        return error


def _url(listener: socket.socket) -> str:
    return f"http://{LOOPBACK}:{listener.getsockname()[1]}"
