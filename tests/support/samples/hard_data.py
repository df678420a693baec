"""Data of the kinds that break quantile regression solvers. Each case gives `(x, y, device sizes, τ)`."""

import numpy as np

from dsad.simulator import simulate
from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from dsad_service.topology import shape_edges

CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def linear(rng, rows, width=6, noise=0.5):
    x = rng.normal(size=(rows, width))
    return x, 1 + 2 * x[:, 0] - x[:, 1] + 0.3 * x[:, 2] + noise * rng.normal(size=rows)


def even(rows, devices=4):
    return [len(part) for part in np.array_split(range(rows), devices)]


@case
def plain(rng, rows):
    return *linear(rng, rows), even(rows), 0.75


@case
def wild_scales(rng, rows):
    x, y = linear(rng, rows)
    return x * [1e-9, 1e9, 1, 1e4, 1e-3, 1] + [0, 0, 1e7, -1e9, 5, 0], 1e-6 * y + 3, even(rows), 0.3


@case
def unix_time_powers(rng, rows):
    x, y = linear(rng, rows, 3)
    share = np.sort(rng.uniform(size=rows))
    time = 1.7e9 + 3e7 * share
    return np.c_[x, time, time**2, time**3], y + 3 * np.sin(5 * share), even(rows), 0.5


@case
def duplicate_columns(rng, rows):
    x, y = linear(rng, rows)
    return np.c_[x, x[:, 0], 1.8 * x[:, 1] + 32], y, even(rows), 0.5


@case
def collinear_columns(rng, rows):
    x, y = linear(rng, rows)
    return np.c_[x, x[:, 0] - x[:, 1], x[:, 2] + x[:, 3] + 1e-4 * rng.normal(size=rows)], y, even(rows), 0.6


@case
def full_indicators(rng, rows):
    x, y = linear(rng, rows, 3)
    level = rng.integers(4, size=rows)
    return np.c_[x, np.eye(4)[level]], y + level, even(rows), 0.5


@case
def stuck_sensors(rng, rows):
    x, y = linear(rng, rows)
    x[: rows // 4, 0], x[:, 4] = 7.0, 0.1
    return x, y, even(rows), 0.5


@case
def saturating_target(rng, rows):
    x, y = linear(rng, rows)
    return x, y.clip(max=1.5), even(rows), 0.8


@case
def rounded_target(rng, rows):
    x, y = linear(rng, rows)
    return x, np.round(y / 3), even(rows), 0.5


@case
def all_integers(rng, rows):
    x, y = linear(rng, rows)
    return np.round(x), np.round(y), even(rows), 0.7


@case
def mostly_zero_target(rng, rows):
    x, y = linear(rng, rows)
    return x, (y - 4).clip(min=0), even(rows), rng.choice([0.5, 0.95])


@case
def constant_target(rng, rows):
    return linear(rng, rows)[0], np.full(rows, 0.3), even(rows), 0.5


@case
def exact_fit(rng, rows):
    return *linear(rng, rows, noise=0), even(rows), 0.5


@case
def tiny_noise(rng, rows):
    return *linear(rng, rows, noise=1e-5), even(rows), 0.5


@case
def spikes(rng, rows):
    x, y = linear(rng, rows)
    y[rng.choice(rows, 3, replace=False)] = [1e9, -1e6, 1e4]
    return x, y, even(rows), 0.5


@case
def cauchy_noise(rng, rows):
    x, y = linear(rng, rows)
    return x, y + rng.standard_cauchy(rows), even(rows), 0.8


@case
def leverage(rng, rows):
    x = rng.lognormal(sigma=2, size=(rows, 5))
    return x, x[:, 0] - 2 * x[:, 1] + (1 + x[:, 2]) * rng.normal(size=rows), even(rows), 0.9


@case
def lowest_percentile(rng, rows):
    return *linear(rng, rows), even(rows), 0.01


@case
def highest_percentile(rng, rows):
    x, y = linear(rng, rows)
    return x, y + rng.exponential(size=rows), even(rows), 0.99


@case
def two_modes(rng, rows):
    x, y = linear(rng, rows, noise=0.1)
    return x, y + 5 * rng.choice([-1, 1], rows), even(rows), 0.5


@case
def more_features_than_rows(rng, rows):
    return *linear(rng, 40, 60), even(40), 0.5


@case
def lopsided_devices(rng, rows):
    return *linear(rng, rows), [3, 0, rows - 4, 1, 0], 0.5


@case
def unlike_devices(rng, rows):
    x, y = linear(rng, rows)
    device = np.repeat(range(4), even(rows))
    x = x * 4.0 ** device[:, None] + 10 * device[:, None]
    return x, y * 3.0**device + x[:, 3] * (-1.0) ** device, even(rows), 0.5


@case
def single_device(rng, rows):
    return *linear(rng, rows), [rows], 0.25


def unequal_noise(rng, rows, family, factor):
    """`(x, y)` with `factor` times the noise on a hundredth of the rows, where the loss is nearly flat."""
    x, y = linear(rng, rows, 3, noise=0)
    rare = np.isin(np.arange(rows), rng.choice(rows, rows // 100, replace=False))
    marker = {
        "indicator": rare,
        "amount": rare * rng.exponential(size=rows),
        "copy that departs": x[:, 2] + rare,
    }[family]
    return np.c_[x, marker], y - 4 * marker + np.where(rare, factor, 1) * rng.normal(size=rows)


def device_tables(x, y, sizes, weights=None):
    columns = {f"x{at}": column for at, column in enumerate(x.T)} | {"y": y}
    if weights is not None:
        columns["weight"] = weights
    whole = Table.from_arrays("rows", columns)
    ends = np.cumsum(sizes)
    return {
        f"d{at}": whole.take(slice(end - size, end))
        for at, (size, end) in enumerate(zip(sizes, ends, strict=True))
    }


def fit(x, y, sizes, *, shape="ring", weights=None, warm_start=None, **options):
    """The model of a simulated network whose devices hold these many rows each."""
    tables = device_tables(x, y, sizes, weights)
    features = [f"x{at}" for at in range(x.shape[1])]
    weight = None if weights is None else "weight"
    config = ModelConfig.parse(
        {"target": "y", "features": features, "weight": weight, "screen": False, **options}
    )
    return simulate(tables, shape_edges(shape, list(tables)), config, warm_start=warm_start)


def slopes_of(fit):
    return np.array(list(fit.coefficients.values()))
