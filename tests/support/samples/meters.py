"""A made-up office's hourly load, with a working week and a boiler."""

import numpy as np

MONDAY, HOUR, DAY = 1_704_067_200.0, 3_600.0, 86_400.0  # as 2024 began


def office(days=70, seed=0, per_hour=1, heating=0.0):
    random, hours = np.random.default_rng(seed), np.arange(days * 24 * per_hour) / per_hour
    is_open = (hours % 24 >= 8) & (hours % 24 < 18) & (hours // 24 % 7 < 5)
    temp = np.interp(hours, 24 * np.arange(days), random.normal(8, 2, days))
    daily = np.repeat(random.normal(0, 0.5, days), 24 * per_hour)
    load = 20 + is_open * (30 + 4 * daily) + daily + random.normal(0, 1, len(hours)) * (1 + is_open)
    return {"time": MONDAY + HOUR * hours, "temp": temp, "load": load + heating * (15 - temp)}


def at(day):
    return MONDAY + DAY * day


def during(columns, first, last):
    """By the numbers of the days."""
    return (at(first) <= columns["time"]) & (columns["time"] < at(last))
