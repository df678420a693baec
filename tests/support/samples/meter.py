"""A made-up hourly meter: a daily cycle, and a departure from it whose hours go together."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

TAU = [0.1, 0.5, 0.9]
OPTIONS = {"horizon": "1h..6h", "tau": TAU, "terms": "cycle(day)", "lambda_": 0.0}
FLAGS = ["--target=y", "--horizon=1h..6h", "--tau=0.1,0.5,0.9", "--terms=cycle(day)", "--lambda=0"]
MEMORY = 0.9  # of the departure, from one hour to the next


def cycle(times):
    return 50 + 10 * np.sin(2 * np.pi * times.hour.to_numpy() / 24)


def meter(rows=1500, seed=0, end="2024-05-01 23:00"):
    times = pd.date_range(end=end, periods=rows, freq="h")
    departure = lfilter([1], [1, -MEMORY], np.random.default_rng(seed).normal(size=rows))
    return pd.DataFrame({"time": times, "y": cycle(times) + departure})


def futures(frame, hours=6, count=20_000):
    """Hours × draws of the readings after the frame's last, by the true law."""
    times = pd.date_range(frame.time.iloc[-1], periods=hours + 1, freq="h")
    shocks = np.random.default_rng(0).normal(size=(hours + 1, count))
    shocks[0] = frame.y.iloc[-1] - cycle(times)[0]
    return (cycle(times)[:, None] + lfilter([1], [1, -MEMORY], shocks, axis=0))[1:]
