"""`dsad predict --long` and `--latest`: a line for each forecast, with its time."""

from collections.abc import Callable

import numpy as np

from dsad.cli.terminal import standard_output
from dsad_model.prediction.forecast import ForecastSource, TimedForecasts, quantile_names, zone_of_dates
from dsad_model.prediction.predictor import Predicted, Predictor
from dsad_readings.files import write_csv
from dsad_readings.table.table import Table
from dsad_readings.times.zones import offset_text, offsets_at
from dsad_solver.arrays import Array


def print_long(
    predictor: Predictor, table: Table, warn: Callable[[Table, Predicted], None], *, latest: bool, track: bool
) -> None:
    source = ForecastSource.of(predictor, table)
    # Rows without a time are asked too, so that the warnings say why they have no line.
    asked = source.is_reading | np.isnan(source.moments)
    predicted = source.latest(track)[1] if latest else source.at(asked, track)
    for row in np.flatnonzero(np.isnan(predicted.times)):
        predicted.reasons[row] = "it has no time"
    warn(source.table.take(asked), predicted)
    origins, times, quantiles = TimedForecasts.of(predictor, predicted, source.table)
    zone = zone_of_dates(predictor, source.table, origins)
    header = ["origin", "time", *quantile_names(predictor.reading.target, predictor.band.tau)]
    lines = zip(_as_text(origins, zone), _as_text(times, zone), quantiles, strict=True)
    with standard_output() as stream:
        write_csv(stream, header, ([origin, time, *row.tolist()] for origin, time, row in lines))


def _as_text(instants: Array, zone: str | None) -> list[str]:
    """ISO 8601, with milliseconds only if some time has them. Dates are local, and other times in UTC."""
    offsets = offsets_at(instants, zone)
    moments = np.round((instants + offsets) * 1000).astype(np.int64)
    wall = np.datetime_as_string(moments.astype("M8[ms]"), "ms" if (moments % 1000).any() else "s")
    return [
        f"{each}{offset_text(own) if own else 'Z'}" for each, own in zip(wall, offsets.tolist(), strict=True)
    ]
