"""Rounds per second of eight processes, beside Flower and beside aiohttp with nothing on top."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from benchmarks.measuring import Bench, MissingError, Result, in_turns, ratios, sampled
from benchmarks.problems import generated
from dsad.launcher import LocalNetwork
from dsad_agent.rest.documents import Status

PEERS = Path(__file__).with_name("peers")
PROCESSES = 8
WIDTH = 19
ROUNDS = 3000
FLOWER_ROUNDS = 150
TIMEOUT = 300


def rounds_per_second(bench: Bench) -> Iterator[Result]:
    contenders = {
        "dsad": _dsad,
        "bare aiohttp": _bare_aiohttp,
        "Flower": lambda: _flower(bench.flower_python),
    }
    rates, skipped = in_turns(contenders, bench.repeats)
    yield from (sampled(f"Rounds per second, 8 processes: {name}", rate) for name, rate in rates.items())
    yield from skipped
    if "Flower" in rates:
        yield sampled("dsad over Flower", ratios(rates["dsad"], rates["Flower"]), "×")
    shares = [100 * share for share in ratios(rates["dsad"], rates["bare aiohttp"])]
    yield sampled("dsad over bare aiohttp", shares, "%")


def _dsad() -> float:
    problem = generated(PROCESSES, 500, WIDTH - 1, schedule="paper", penalty="mcp", max_rounds=ROUNDS)
    seen = []

    def note(status: Status) -> None:
        if 0 < status.round < ROUNDS:
            seen.append((time.perf_counter(), status.round))

    with LocalNetwork() as network:
        # The default settings, so that checkpoints and heartbeats cost what they do in the field.
        network.start(problem.tables, problem.edges, problem.config, settings={})
        network.wait_for_model(note)
    (start, first), (end, last) = seen[0], seen[-1]
    return (last - first) / (end - start)


def _bare_aiohttp() -> float:
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(PROCESSES)]
        script = [sys.executable, str(PEERS / "bare_ring.py"), str(2 * ROUNDS), str(WIDTH)]
        commands = [
            [*script, str(own.fileno()), str(sockets[at - 1].getsockname()[1])]
            for at, own in enumerate(sockets)
        ]
        return _rate_printed_by_first(commands, [each.fileno() for each in sockets])


def _flower(python: Path) -> float:
    if not python.exists():
        raise MissingError(f"Flower is not installed ({python} is absent)")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    script = [
        str(python),
        str(PEERS / "flower_star.py"),
        address,
        str(FLOWER_ROUNDS),
        str(WIDTH),
        str(PROCESSES),
    ]
    return _rate_printed_by_first([[*script, "server"], *[[*script, "client"]] * PROCESSES])


def _rate_printed_by_first(commands: Sequence[Sequence[str]], descriptors: Sequence[int] = ()) -> float:
    environment = os.environ | {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}
    with ExitStack() as stack:
        processes = []
        for command in commands:
            process = subprocess.Popen(
                command,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=environment,
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        return float(processes[0].communicate(timeout=TIMEOUT)[0].split()[-1])
