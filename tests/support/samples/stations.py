"""Made-up air stations, and the ways in which one can break."""

import numpy as np
from scipy.signal import lfilter

from support.samples.tables import mean_pinball

ROWS, TAU = 900, [0.1, 0.9]


def station(seed, dirt=1.0):
    random = np.random.default_rng(seed)
    a, b, c = lfilter([0.6], [1, -0.8], random.normal(size=(3, ROWS)))
    co, temp, wind = dirt * 900 * np.exp(0.4 * a), 12 + 6 * b, 5 + c
    return {
        "co": co,
        "temp": temp,
        "wind": wind,
        "y": 0.05 * co - temp - 4 * wind + 50 + 3 * random.normal(size=ROWS),
    }


def broken(change, rows=slice(None)):
    columns = station(5)
    for name, values in change(station(5)).items():
        columns[name][rows] = values[rows]
    return columns


def loss(model):
    later = station(99)
    return mean_pinball(later["y"], model.predict(later), TAU)


SOUND = [station(seed) for seed in range(5)]
FAULTS = {
    "co is about 1,000 times": lambda s: {"co": s["co"] * 1000},
    "co is about 1/1,000 of": lambda s: {"co": s["co"] / 1000},
    "y is about 10 times": lambda s: {"y": s["y"] * 10},
    "y is about 1/10 of": lambda s: {"y": s["y"] / 10},
    "co is about 1/10 of": lambda s: {"co": s["co"] / 10},
    "temp looks like °F": lambda s: {"temp": 1.8 * s["temp"] + 32},
    "y is about 500 above": lambda s: {"y": s["y"] + 500},
    "y is stuck at 7": lambda s: {"y": s["y"] * 0 + 7},
    "as kelvin is from °C": lambda s: {"temp": s["temp"] + 273.15},
    "y drops to 0": lambda s: {"y": s["y"] * (np.arange(ROWS) % 3 > 0)},
    "temp and wind seem to be swapped": lambda s: {"temp": s["wind"], "wind": s["temp"]},
}
