"""Hourly readings of `y` in °C that end at the present hour, and a quick model that forecasts them."""

import csv
import time

import numpy as np

from dsad_readings.times.times import iso_text

HOUR = 3600
NOW = time.time() // HOUR * HOUR
TARGET = "y (°C)"
FORECAST = {
    "target": TARGET,
    "features": ["x"],
    "terms": "linear",
    "horizon": "1h..4h",
    "tau": [0.1, 0.5, 0.9],
}


def hourly(count=300, last=0, **fixed):
    """The last is for `last` hours from now."""
    hours, random = np.arange(last + 1 - count, last + 1), np.random.default_rng(count)
    x = np.sin(2 * np.pi * hours / 24) + random.normal(0, 0.1, count)
    y = 20 + 3 * x + random.normal(0, 0.3, count)
    return [
        {"time": iso_text(NOW + hour * HOUR), "x": round(x, 3), TARGET: round(y, 2), **fixed}
        for hour, x, y in zip(hours.tolist(), x.tolist(), y.tolist(), strict=True)
    ]


def write_hourly(path, rows):
    with path.open("w", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
