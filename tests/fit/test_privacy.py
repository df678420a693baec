"""No row travels: not as it is, and not shifted, scaled or sorted."""

import random

import numpy as np
import pytest

from dsad_fit.summary import Summary
from dsad_model.settings import ModelConfig
from dsad_protocol import wire
from support.faulty_network import FaultyNetwork
from support.samples.hard_data import device_tables, linear

ROWS = 600
X, Y = linear(np.random.default_rng(0), 3 * ROWS, 3)
DATA = np.c_[X, Y]


def traffic(**options):
    tables = device_tables(X, Y, [ROWS] * 3)
    config = ModelConfig.parse({"target": "y", **options})
    network = FaultyNetwork(tables, [("d0", "d1"), ("d1", "d2")], config, random.Random(0))
    network.start(*tables)
    assert network.run(300, network.is_ready)
    return [frame for _, _, frame in network.frames]


def numbers_in(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return [number for part in value for number in numbers_in(part)]
    return np.ravel(value).tolist() if isinstance(value, float | np.ndarray) else []


def numbers_sent(frames):
    sums = [wire.unpack(wire.split_sum(frame)[1]) for frame in frames if frame[1] == wire.FrameKind.SUM]
    header = len(wire.encode_round(wire.Header(0, 0, 0), np.empty(0)))
    rounds = [np.frombuffer(frame[header:], np.int8) for frame in frames if wire.is_round(frame)]
    return np.array(numbers_in([*sums, *rounds]))


def shapes(values):
    """Of each four values in a row, two ratios that no shift and no scale changes."""
    steps = np.diff(values)
    with np.errstate(all="ignore"):
        ratios = np.round(steps[1:] / steps[:-1], 6)
    return set(zip(ratios[:-1].tolist(), ratios[1:].tolist(), strict=True))


def shows_rows(frames):
    """Whether four values of a column stand in the frames, side by side or a row's width apart."""
    orders = (order for part in np.split(DATA, 3) for column in part.T for order in (column, np.sort(column)))
    secret, sent = set().union(*map(shapes, orders)), numbers_sent(frames)
    strides = ((start, stride) for stride in range(1, 6) for start in range(stride))
    return any(secret & shapes(sent[start::stride]) for start, stride in strides)


@pytest.mark.parametrize(
    "options", [{"penalty": "lasso", "lambda": 0.02}, {"tau": (0.01, 0.5), "holdout": 0.1}]
)
def test_no_value_of_a_row_travels(options):
    frames = traffic(**options)
    assert not shows_rows(frames)
    sent = b"".join(frames) + numbers_sent(frames).tobytes()  # some frames are deflated
    windows = {sent[at : at + 8] for at in range(len(sent))}
    for order in "<>":
        assert windows.isdisjoint(value.tobytes() for value in DATA.astype(f"{order}f8").reshape(-1, 1))


@pytest.mark.parametrize(
    "leak",
    [lambda rows: rows.x, lambda rows: rows.y, lambda rows: np.sort(rows.y), lambda rows: rows.x[7:11].T],
    ids=["standardised x", "standardised y", "sorted y", "four rows"],
)
def test_the_check_sees_a_leak(monkeypatch, leak):
    honest, leaked = Summary.contribution, []
    monkeypatch.setattr(
        Summary,
        "contribution",
        lambda self, with_gradient: leaked.append(leak(self.problem.rows)) or honest(self, with_gradient),
    )
    frames = traffic(penalty="none")
    assert shows_rows([*frames, wire.encode_sum(wire.Header(0, 0, 0), 0, wire.pack({"more": leaked[0]}))])
