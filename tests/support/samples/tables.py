"""Tables to and from lists of dicts, and generated weather."""

import numpy as np

from dsad_readings.table.table import Table


def table_of(source, records):
    names = dict.fromkeys(name for record in records for name in record)
    return Table.from_arrays(source, {name: [record.get(name) for record in records] for name in names})


def records_of(table):
    cells = {name: column.cells() for name, column in table.columns.items()}
    return [{name: values[row] for name, values in cells.items()} for row in range(table.rows)]


def weather(seed, rows=1500, offset=0.0, start="2024-03-01"):
    """An hourly data frame.

    y has a bend in x, a product, a lag of z and a daily cycle; `noise` is useless.
    """
    import pandas as pd
    from scipy.signal import lfilter

    random = np.random.default_rng(seed)
    x, z, noise = lfilter([0.6], [1, -0.8], random.normal(size=(3, rows + 3)))
    time = pd.date_range(start, periods=rows, freq="h")
    cycle = np.sin(2 * np.pi * time.hour.to_numpy() / 24)
    y = offset + 3 * np.abs(x[3:]) + x[3:] * z[3:] + 2 * z[:-3] + cycle + 0.3 * random.normal(size=rows)
    return pd.DataFrame({"time": time, "x": 10 + x[3:], "z": z[3:], "noise": noise[3:], "y": y}).round(
        {"x": 4, "z": 4, "noise": 4, "y": 4}
    )


def mean_pinball(y, quantiles, tau):
    residuals, tau = np.asarray(y)[:, None] - quantiles, np.array(tau)
    return np.maximum(tau * residuals, (tau - 1) * residuals).mean()


def load(seed, days=70, size=1.0, start="2024-01-01", peak=13, holidays=(), step="h"):
    """A building's: high in working hours around `peak`, and rising with the cold. Its noise is 3 × size."""
    import pandas as pd
    from scipy.signal import lfilter

    random = np.random.default_rng(seed)
    time = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=step, inclusive="left")
    temp = 8 + 4 * lfilter([0.3], [1, -0.954], random.normal(size=len(time)))
    is_open = (time.day_of_week < 5) & ~time.normalize().isin(pd.to_datetime(list(holidays)))
    work = is_open * np.exp(-(((time.hour.to_numpy() - peak) / 3) ** 2))
    y = size * (100 + 80 * work - 3 * (temp - 8) + 3 * random.normal(size=len(time)))
    return pd.DataFrame({"time": time, "temp": temp.round(3), "y": y.round(5)})
