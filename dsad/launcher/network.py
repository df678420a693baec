"""Starts a network of agent processes, and waits for its model."""

import os
import secrets
import socket
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from dsad.client import Client
from dsad.launcher.agent_process import AgentProcess
from dsad.launcher.workspace import Workspace
from dsad_agent.rest.documents import LocalModel, Network, Status
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_protocol.errors import COLLECTING, RunError, is_unexpected
from dsad_readings.files.snapshot import SNAPSHOT_SUFFIX, write_snapshot
from dsad_readings.table.table import Table
from dsad_service.listen import LOOPBACK
from dsad_service.network_config import NetworkConfig
from dsad_service.topology import Edge

MAX_PROCESSES = 200
POLL_SECONDS = 0.1
_LOG_TAIL = 4_000  # characters: enough for a traceback
# The launcher sees an agent die, so the others need never give up on a slow one, nor save their progress.
PATIENT = {"peer_timeout": 86_400.0, "checkpoint_interval": 86_400.0}


class LocalNetwork:
    """Leaving the `with` block ends the agents and removes `directory`. So does the death of this process.

    with LocalNetwork() as network:
        network.start(files, edges, config)
        model = network.wait_for_model()
    """

    def __init__(self, *, secured: bool = True) -> None:
        """`secured` gives the agents a token of their own, which keeps out the machine's other users."""
        self._workspace = Workspace()
        self.directory = self._workspace.directory
        self.token = secrets.token_urlsafe(18) if secured else None
        self.agents: dict[str, AgentProcess] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._workspace.close()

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
        layout = {**settings, "edges": edges} if edges else settings
        shared = [f"--config={self.directory / 'network.toml'}", *flags]
        try:
            with ExitStack() as stack:
                # Each agent inherits its socket, so no other program can take the port in between.
                sockets = {
                    device: stack.enter_context(socket.create_server((LOOPBACK, 0))) for device in data
                }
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
        log = home.with_suffix(".log")
        with log.open("wb") as output:
            process = self._workspace.start(command, environment, output, listener.fileno())
        client = Client(_url(listener), headers, timeout=2)
        return AgentProcess(device, process, client, log)

    def require_alive(self) -> None:
        """Raise, with its reason, if an agent has ended."""
        for agent in self.agents.values():
            agent.require_alive()

    def wait_for_model(self, on_status: Callable[[Status], None] = lambda status: None) -> Model:
        """The model of all devices. Raises `InputError` or `RunError` as soon as there cannot be one."""
        first = next(iter(self.agents.values()))
        while True:
            self.require_alive()
            if body := first.ask("/v1/status"):
                on_status(status := Status.model_validate_json(body))
                if status.missing_devices:
                    self._require_no_failure(first)
                if status.state == "failed" or _lacks_rows(status):
                    raise self._error_for(status.reason or "", first.id)
                if status.model_version and (body := first.ask("/v1/model")):
                    model = Model.from_json(body)
                    if not model.missing_devices:
                        return self._with_corrections(model) if model.expansion else model
            time.sleep(POLL_SECONDS)

    def _with_corrections(self, model: Model) -> Model:
        """Each agent keeps its own. The model may still be on its way to some."""
        corrections = {}
        for name, agent in sorted(self.agents.items()):
            while not (body := agent.ask("/v1/model/local")):
                self.require_alive()
                time.sleep(POLL_SECONDS)
            if correction := LocalModel.model_validate_json(body).correction:
                corrections[name] = correction
        return model.model_copy(update={"corrections": corrections})

    def _require_no_failure(self, agent: AgentProcess) -> None:
        body = agent.ask("/v1/network")
        for device in Network.model_validate_json(body).devices if body else ():
            if device.failure:
                raise self._error_for(device.failure, device.id)

    def _error_for(self, reason: str, device: str) -> Exception:
        if not is_unexpected(reason):
            return InputError(reason.removeprefix(COLLECTING))
        error = RunError(f"agent {device!r}: {reason}")
        error.add_note(self.agents[device].log.read_text(errors="replace")[-_LOG_TAIL:])
        return error


def _lacks_rows(status: Status) -> bool:
    """Agents that have all met, and still wait, wait for rows. None will come."""
    return status.state == "waiting" and bool(status.members) and not status.missing_devices


def _url(listener: socket.socket) -> str:
    return f"http://{LOOPBACK}:{listener.getsockname()[1]}"
