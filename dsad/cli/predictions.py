"""The forms in which `dsad predict` prints."""

from collections.abc import Iterable, Sequence

import numpy as np

from dsad.cli.terminal import standard_output, tell
from dsad_model.document import Model
from dsad_model.prediction.filling import Filled
from dsad_model.prediction.forecast import TimedForecasts, quantile_names
from dsad_model.prediction.summary import Summaries, summary_names
from dsad_model.settings import Limit
from dsad_readings.files import write_csv
from dsad_readings.times.zones import offset_text, offsets_at
from dsad_solver.arrays import Array


def print_wide(model: Model, quantiles: Array) -> None:
    horizons = [f"_{each}" for each in model.horizons] if len(model.horizons) > 1 else [""]
    _print([name for each in horizons for name in quantile_names(model.target + each, model.tau)], ())
    with standard_output() as stream:  # numbers need no guard, and the csv module takes twice as long
        for row in quantiles:
            print(",".join(map(repr, row.tolist())).replace("nan", "") or '""', file=stream)


def print_long(model: Model, lines: TimedForecasts, zone: str | None) -> None:
    each = zip(_as_text(lines.origins, zone), _as_text(lines.times, zone), lines.quantiles, strict=True)
    header = ["origin", "time", *quantile_names(model.target, model.tau)]
    _print(header, ([origin, time, *row.tolist()] for origin, time, row in each))


def print_summaries(
    model: Model, found: Summaries, limits: Sequence[Limit], is_made: Sequence[bool], zone: str | None
) -> None:
    """With a blank line wherever a forecast is not made."""
    for warning in found.warnings:
        tell(f"Warning: {warning}")
    header = ["origin", "from", "to", *summary_names(model.tau, limits)]
    times = zip(*(_as_text(each, zone) for each in (found.origins, found.starts, found.ends)), strict=True)
    lines = ([*own, *row.tolist()] for own, row in zip(times, found.numbers, strict=True))
    _print(header, (next(lines) if each else [None] * len(header) for each in is_made))


def print_filled(model: Model, found: Filled, zone: str | None) -> None:
    if blanks := np.count_nonzero(np.isnan(found.values)):
        tell(f"Warning: no estimate for {blanks:,} of {len(found.times):,} times")
    header = ["time", model.target, "estimated", *quantile_names(model.target, model.tau)]
    columns = _as_text(found.times, zone), found.values, found.is_estimate, found.quantiles
    each = zip(*columns, strict=True)
    _print(header, ([time, value, int(flag), *row.tolist()] for time, value, flag, row in each))


def _print(header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with standard_output() as stream:
        write_csv(stream, header, rows)


def _as_text(instants: Array, zone: str | None) -> list[str]:
    """ISO 8601, with milliseconds only if some time has them. Dates are local, and other times in UTC."""
    offsets = offsets_at(instants, zone)
    moments = np.round((instants + offsets) * 1000).astype(np.int64)
    wall = np.datetime_as_string(moments.astype("M8[ms]"), "ms" if (moments % 1000).any() else "s")
    return [
        f"{each}{offset_text(own) if own else 'Z'}" for each, own in zip(wall, offsets.tolist(), strict=True)
    ]
