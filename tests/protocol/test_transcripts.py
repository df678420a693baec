"""Who sends what, pinned as text. `pytest --rewrite-transcripts` writes the files anew."""

import dataclasses
import importlib
import itertools
import pkgutil
import re
import typing
from pathlib import Path

import numpy as np
import pytest

import dsad_fit
from dsad_model.settings import ModelConfig
from dsad_protocol import wire
from dsad_protocol.collective import Sum
from dsad_protocol.messages import Control
from dsad_protocol.policy import Policy
from dsad_solver.arrays import Array
from support.samples.hard_data import device_tables, linear
from support.samples.ring import ROWS, readings
from support.transcript import Script

FOLDER = Path(__file__).parent / "transcripts"
CONFIG = ModelConfig.parse({"target": "y", "penalty": "lasso", "lambda": 0.02, "tol": 1e-4})


def script(names, **options):
    x, y = linear(np.random.default_rng(0), 2000 * len(names), 3)
    tables = dict(zip(names, device_tables(x, y, [2000] * len(names)).values(), strict=True))
    network = Script(tables, list(itertools.pairwise(names)), CONFIG, **options)
    network.say(f"{' – '.join(names)} start, and link")
    network.start(*names)
    network.link()
    return network


def plain_fit():
    network = script("ab", brief=False)
    network.deliver()
    return network.text()


def restart():
    network = script("ab")
    network.deliver(until=lambda: network.nodes["b"].status().round == 4)
    network.say("b saves a checkpoint, and the fit goes on")
    network.wait(5)
    network.deliver(until=lambda: network.nodes["b"].status().round == 8)
    network.say("b loses power. It replays its checkpoint, and a sends the frames that came after it")
    network.cut("a", "b")
    network.start("b")
    network.link()
    network.deliver()
    return network.text()


def partition():
    network = script("abc")
    network.deliver()
    network.say("The link from b to c is cut for longer than peer_timeout. Each side fits on its own")
    network.cut("b", "c")
    network.wait(31)
    network.deliver()
    network.say("It heals, and the sides merge")
    network.link(("b", "c"))
    network.deliver()
    return network.text()


def late_sync():
    network = script("ab")
    network.deliver(until=lambda: b'"sync"' in network.queue[0][2])
    copy = network.queue[0]
    network.deliver()
    network.say("A refit begins")
    network.nodes["a"].request_refit()
    network.wait(0)
    network.deliver(until=lambda: network.nodes["b"].status().stage == "rounds")
    network.say("A copy of the first sync arrives late. Its serial is old, so the frames go on")
    network.queue.appendleft(copy)
    network.deliver()
    assert [node.model.version for node in network.nodes.values()] == [2, 2]
    return network.text()


def when_needed():
    def feed(rows, names="ab"):
        for name in names:
            network.nodes[name].set_table(readings(name, rows, drift=1e-3))
        network.wait(3)
        network.deliver()

    tables = {name: readings(name, ROWS) for name in "ab"}
    network = Script(
        tables,
        [("a", "b")],
        CONFIG.model_copy(update={"features": ("u", "v")}),
        policy=Policy(refit="when-needed"),
    )
    network.say("a – b start. Neither remembers a fit, so they introduce themselves and fit in full")
    network.start("a", "b")
    network.link()
    network.deliver()
    network.say("b gets 10 rows. They cannot use up its half of refit_gain, so it says nothing")
    feed(ROWS + 10, "b")
    network.say("b's slope creeps. Were a's to do the same, a refit would pay, so b polls: one small sum.")
    network.remark("But a has not changed, so the root keeps the model")
    feed(ROWS + 550, "b")
    network.say("Now both creep. The poll finds a gain, and the same epoch goes on as a refit,")
    network.remark("with the columns, the reference and λ of the last fit")
    feed(ROWS + 1000)
    network.say("Over a third of the rows are newer than λ. The poll asks for introductions, and a full fit")
    feed(ROWS + 1700)
    return network.text()


def declarations():
    lines, seen = [], set()

    def spelled(kind):
        if kind == Array:
            return "array"
        if parts := typing.get_args(kind):
            origin = typing.get_origin(kind)
            if origin is typing.Annotated:
                return spelled(parts[0])
            if origin in (list, dict, tuple):
                return f"{origin.__name__}[{', '.join(map(spelled, parts))}]"
            return " | ".join(map(spelled, parts))
        is_record = (
            dataclasses.is_dataclass(kind) or hasattr(kind, "_fields") or hasattr(kind, "model_fields")
        )
        if is_record and kind not in seen:
            seen.add(kind)
            hints = typing.get_type_hints(kind)
            names = getattr(kind, "model_fields", hints)
            lines.append(
                f"    {kind.__name__}({', '.join(f'{name}: {spelled(hints[name])}' for name in names)})"
            )
        return getattr(kind, "__name__", repr(kind))

    modules = [
        importlib.import_module(each.name) for each in pkgutil.walk_packages(dsad_fit.__path__, "dsad_fit.")
    ]
    sums = {each.name: each for module in modules for each in vars(module).values() if isinstance(each, Sum)}
    for name, kinds in [("control", [Control]), *((name, sums[name].types) for name in sorted(sums))]:
        at = len(lines)
        lines.insert(at, f"{name}: {' → '.join(map(spelled, kinds))}")
    return "\n".join(lines) + "\n"


def check(path, text, may_rewrite):
    pinned = path.read_text() if path.exists() else ""
    current = f"protocol {wire.PROTOCOL_VERSION}\n\n{text}"
    if pinned != current and re.match(rf"protocol {wire.PROTOCOL_VERSION}\n", pinned):
        assert current == pinned, "what agents send has changed, so raise PROTOCOL_VERSION"
    if may_rewrite:
        path.write_text(pinned := current)
    assert current == pinned, "run pytest --rewrite-transcripts, and read the difference"


@pytest.mark.parametrize("scenario", [plain_fit, restart, partition, late_sync, when_needed, declarations])
def test_the_transcript_is_unchanged(scenario, request):
    check(FOLDER / f"{scenario.__name__}.txt", scenario(), request.config.getoption("--rewrite-transcripts"))


def test_a_transcript_changes_only_with_the_version(tmp_path, monkeypatch):
    check(path := tmp_path / "fit.txt", "hello", may_rewrite=True)
    with pytest.raises(AssertionError, match="raise PROTOCOL_VERSION"):
        check(path, "good morning", may_rewrite=True)
    monkeypatch.setattr(wire, "PROTOCOL_VERSION", wire.PROTOCOL_VERSION + 1)
    check(path, "good morning", may_rewrite=True)
    assert path.read_text().endswith("good morning")
