"""What a member that follows the protocol can work out of the frames, with no option set."""

import itertools
from collections import defaultdict

import numpy as np
import pytest

from dsad.simulator import linked_nodes
from dsad_model.settings import ModelConfig
from dsad_protocol import wire
from dsad_protocol.actions import Send
from dsad_protocol.lanes.parts import Parts, Subtotal
from dsad_readings.table.table import Table
from dsad_service.network_config import NetworkSettings
from dsad_service.topology import shape_edges
from dsad_solver.admm import decode, encode
from dsad_solver.arrays import symmetric

NAMES, ROWS, WIDTH = "abcd", 500, 8
FEATURES = [f"x{at}" for at in range(WIDTH)]
HEADER_BYTES = len(wire.encode_round(wire.Header(0, 0, 0), np.empty(0)))


def rows_of(name, count=ROWS, seed=0):
    *x, noise = np.random.default_rng([seed, ord(name)]).normal(size=(2 * ROWS, WIDTH + 1)).T
    return np.c_[np.transpose(x), np.linspace(1, 2, WIDTH) @ x + noise][:count]


def table_of(name, rows):
    return Table.from_arrays(name, dict(zip([*FEATURES, "y"], rows.T, strict=True)))


def agents(shape="ring", empty="", seed=0, **options):
    tables = {name: table_of(name, rows_of(name, 0 if name in empty else ROWS, seed)) for name in NAMES}
    config, policy = ModelConfig.parse({"target": "y"} | options), NetworkSettings.parse({}).policy
    return linked_nodes(tables, shape_edges(shape, list(NAMES)), config, policy=policy, as_agents=True)


def record(nodes):
    """The frames of each direction of each link, until the network is quiet."""
    frames = defaultdict(list)
    while any(node.runnable for node in nodes.values()):
        for name, node in nodes.items():
            while node.runnable:
                node.step()
            for send in (action for action in node.take_actions() if isinstance(action, Send)):
                frames[name, send.peer].append(send.frame)
                nodes[send.peer].receive(name, send.frame)
    return frames


def sums_up(frames):
    payloads = (wire.split_sum(frame)[1] for frame in frames if frame[1] == wire.FrameKind.SUM)
    return [Subtotal.from_bytes(each) for each in payloads if not isinstance(wire.unpack(each)[0], str)]


@pytest.mark.parametrize(
    "network", [{}, {"shape": "star", "empty": "a"}, {"shape": "path", "terms": "auto"}], ids=str
)
def test_with_new_keys_the_sums_going_up_are_unrelated_and_the_model_is_the_same(network):
    models, bits = [], []
    for nodes in (agents(**network), agents(**network)):
        sums = [each for frames in record(nodes).values() for each in sums_up(frames)]
        masked = b"".join(number for each in sums for _, number in each.parts.values())
        models.append({node.model.shared.to_json() for node in nodes.values()})
        bits.append(np.unpackbits(np.frombuffer(masked, np.uint8)))
        assert len(masked) > 3 * sum(
            len(item) for each in sums for own in each.public.values() for item in own
        )
    assert (len(models[0]), models[0]) == (1, models[1])
    for share in (bits[0].mean(), np.mean(bits[0] == bits[1])):
        assert share == pytest.approx(0.5, abs=3 / np.sqrt(len(bits[0])))  # six standard deviations


def test_no_mask_serves_twice_through_refits_and_sleep():
    """The same rows give the same numbers, so a mask that came back would show as the same bytes."""
    nodes, seen = agents(), []
    for is_asleep in (False, True, False, True, True):
        nodes["d"].set_asleep(is_asleep)
        nodes["a"].request_refit()
        frames = record(nodes)
        seen += [
            number for own in frames.values() for each in sums_up(own) for _, number in each.parts.values()
        ]
    assert len(set(seen)) == len(seen) > 50


def test_two_fits_never_differ_by_one_row():
    nodes, rows = agents(), []
    for more in (0, *range(25), 23, 22):
        nodes["c"].set_table(table_of("c", rows_of("c", ROWS + more)), is_erasure=len(rows) > 25)
        nodes["a"].request_refit()
        record(nodes)
        rows.append(nodes["a"].model.rows)
    assert sorted(set(rows)) == [4 * ROWS + more for more in (0, 10, 20)]


def test_a_sensor_with_few_values_still_takes_part():
    on = np.random.default_rng(0).integers(2, size=(2, 300)).astype(float)
    tables = {"a": Table.from_arrays("a", {"x": on[0], "y": on[0] + on[1]})}
    config, policy = ModelConfig.parse({"target": "y"}), NetworkSettings.parse({}).policy
    record(nodes := linked_nodes(tables, [], config, policy=policy, as_agents=True))
    assert nodes["a"].model.rows == 300


def arrays_in(value):
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return [array for part in parts for array in arrays_in(part)]
    return [value] if isinstance(value, np.ndarray) else []


def recognised(x, vectors):
    """How many rows of `x` lie within three degrees of one of the vectors. By chance, one in 1e10 does."""
    rows, vectors = (
        each / np.linalg.norm(each, axis=1, keepdims=True).clip(1e-300) for each in (x, np.array(vectors))
    )
    return np.count_nonzero(np.abs(rows @ vectors.T).max(axis=1) > np.cos(np.radians(3)))


def pulls_in(frames):
    """Each device's steps, and how far it stands from its neighbours. Its own rows make up for that pull."""
    steps = {
        link: np.array(
            [decode(np.frombuffer(each[HEADER_BYTES:], np.int8)) for each in own if wire.is_round(each)]
        )
        for link, own in frames.items()
    }
    pulls = [sum(steps[link] - steps[link[::-1]] for link in steps if link[0] == name) for name in NAMES]
    return np.vstack([*steps.values(), *pulls, *np.cumsum(pulls, axis=1)])


def directions_in(totals, bases):
    """Where a row would show: in a gradient or its change, or as an axis of one or two curvatures."""
    size, found = WIDTH + 1, []
    gradients = [each[-size:] for each in totals if each.shape in ((size,), (size + 34,))]
    found += [ours - theirs for ours, theirs in itertools.combinations([*gradients, 0], 2)]
    matrices = [symmetric(each) for each in totals if each.shape == (size * (size + 1) // 2,)]
    for earlier, later in itertools.pairwise(matrices):
        found += [
            *np.linalg.eigh(later - earlier)[1].T,
            *np.linalg.eig(later @ np.linalg.pinv(earlier))[1].real.T,
        ]
    return [vector @ np.linalg.inv(basis) for basis in bases for vector in found]


def rows_found(monkeypatch, seed, **options):
    """In the totals, which the root sees, and in the rounds. The search need only recognise a row."""
    totals, opened = [], Parts.opened

    def note(parts, total):
        totals.extend(arrays_in(plain := opened(parts, total)))
        return plain

    monkeypatch.setattr(Parts, "opened", note)
    frames = record(nodes := agents(seed=seed, penalty="none", **options))
    rows, fit = np.vstack([rows_of(name, seed=seed) for name in NAMES]), nodes["a"].model.fits[0]
    x = np.c_[(rows[:, :-1] - rows[:, :-1].mean(axis=0)) / rows[:, :-1].std(axis=0), np.ones(len(rows))]
    sent = [frame for own in frames.values() for frame in own]
    decisions = [wire.unpack(wire.split_sum(each)[1]) for each in sent if each[1] == wire.FrameKind.SUM]
    bases = {each.tobytes(): each for each in arrays_in(decisions) if each.shape == (WIDTH + 1,) * 2}
    whitener = np.linalg.inv(np.linalg.cholesky(x.T @ x / len(x))).T
    bases = [np.eye(WIDTH + 1), whitener, *(each for each in bases.values() if np.linalg.cond(each) < 1e6)]
    return (
        recognised(x, directions_in(totals, bases)),
        recognised(x, pulls_in(frames) @ x.T @ x),
        fit.finishing_steps,
    )


@pytest.mark.parametrize("options", [{"tau": 0.5}, {"tau": 0.9}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_the_search_for_rows_on_the_plane_finds_none(monkeypatch, seed, options):
    assert rows_found(monkeypatch, seed, **options) == (0, 0, 0)


def test_it_finds_them_once_tol_asks_for_an_exact_fit(monkeypatch):
    assert rows_found(monkeypatch, 0, tol=1e-6)[0] >= WIDTH


def test_it_would_find_one_that_a_round_gave_away():
    x, frames = rows_of("a"), record(agents(penalty="none"))
    at = [wire.is_round(each) for each in frames["a", "b"]].index(True)
    frames["a", "b"][at] = frames["a", "b"][at][:HEADER_BYTES] + encode(x[7]).tobytes()
    assert recognised(x, pulls_in(frames)) == 1
