"""A device's target over a span of time, as a chart shows it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from pydantic import Field

from dsad_agent.alerts.monitor import Monitor
from dsad_agent.alerts.past import Past
from dsad_agent.alerts.present import is_among, standing, step_of
from dsad_agent.document import Document
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import selected
from dsad_readings.table.cleaning import screened
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.zones import in_zone
from dsad_solver.arrays import Array

MOST_POINTS = 1_000


class SeriesQuery(Document):
    span: float | None = Field(
        None, gt=0, allow_inf_nan=False, description="Seconds before the latest reading. Default: all"
    )


class SeriesPoint(Document):
    time: float = Field(description="In Unix seconds")
    value: float
    lower: float | None = None
    upper: float | None = None
    outlier: bool = False
    hindsight: bool = Field(default=False, description="The band is from a model that has seen the reading")


class Series(Document):
    target: str
    unit: str | None
    first: float | None = Field(description="The time of the oldest reading that any span would show")
    step: float = Field(description="The usual seconds between readings; 0 if that is not known")
    bucket: float = Field(description="If not 0, only the lowest and highest of so many seconds are given")
    has_zone: bool = Field(description="False if the readings name no time zone, and are taken for UTC")
    points: list[SeriesPoint] = Field(description="Oldest first")


def series_of(
    monitor: Monitor, past: Past, model: Model | None, span: float | None, only_checked: bool
) -> Series:
    """The readings that were checked, and unless `only_checked` the others that have a time."""
    config, recent = monitor.config, monitor.recent
    model = model if model and model.target == config.target else None
    checks = [check for check, stands in zip(recent, standing(recent, past), strict=True) if stands]
    checked = np.array([check.time for check in checks])
    moments, values = np.empty(0), np.empty(0)
    if not only_checked:
        with suppress(InputError):  # the rows lack the target, and the status says so
            moments, values = _held_targets(past, config, model)
    is_other = ~is_among(moments, checked)
    moments = np.r_[checked, moments[is_other]]
    values = np.r_[[check.value for check in checks], values[is_other]]
    shown = np.argsort(moments, kind="stable")
    shown = shown[moments[shown] >= moments.max(initial=0.0) - (span or np.inf)]
    bucket = 2 * float(np.ptp(moments[shown])) / MOST_POINTS if len(shown) > MOST_POINTS else 0.0
    if bucket:
        shown = shown[_extremes(moments[shown], values[shown], bucket)]
    is_bare = any(row >= len(checks) or checks[row].lower is None for row in shown.tolist())
    bands = _bands_in_hindsight(past, config, model) if model and is_bare and not only_checked else {}

    def point(row: int) -> SeriesPoint:
        if row < len(checks) and checks[row].lower is not None:
            return SeriesPoint(**checks[row].model_dump(exclude={"model_version"}))
        lower, upper = bands.get(moments[row], (None, None))
        return SeriesPoint(
            time=moments[row], value=values[row], lower=lower, upper=upper, hindsight=lower is not None
        )

    return Series(
        target=config.target,
        unit=unit_of(config.target, model, past),
        first=float(moments.min()) if len(moments) else None,
        step=step_of(recent, past),
        bucket=bucket,
        has_zone=not past.is_naive,
        points=[point(row) for row in shown.tolist()],
    )


def unit_of(target: str, model: Model | None, past: Past) -> str | None:
    if model and model.target == target:
        return model.units.get(target)
    try:
        return selected(past.parts[0].table, [target]).column(target).unit if past.parts else None
    except InputError:  # the rows lack the target, and the status says so
        return None


def _held_targets(past: Past, config: ModelConfig, model: Model | None) -> tuple[Array, Array]:
    """Their times and values, screened as a check's are."""
    table = Table.concat("readings", (selected(part.table, [config.target]) for part in past.parts))
    table = model.predictor(options=config).screened(table) if model else screened(table, config)
    values = numbers_of(table, config.target)
    is_shown = np.isfinite(past.instants + values) & ~past.future_stamps.rows
    return past.instants[is_shown], values[is_shown]


def _extremes(moments: Array, values: Array, bucket: float) -> Sequence[int]:
    """The places of the last, and of the lowest and the highest in each bucket, so that no spike is lost."""
    buckets = (moments - moments[0]) // bucket
    order = np.lexsort((values, buckets))
    starts = np.flatnonzero(np.diff(buckets[order], prepend=-1))
    return list(np.unique(np.r_[order[starts], order[starts - 1], len(moments) - 1]))


def _bands_in_hindsight(past: Past, config: ModelConfig, model: Model) -> dict[float, tuple[float, float]]:
    """For the latest rows, by their time. They give a device that starts from history a band to look at."""
    predictor = model.predictor(options=config)
    with suppress(InputError):
        rows, earlier = past.latest([*model.columns.inputs, model.target], predictor)
        if rows.times and len(model.tau) > 1:
            edges = predictor.replay(rows, earlier).expected[:, [0, -1]].tolist()
            each = zip(in_zone(rows.times, config.zone).instants.tolist(), edges, strict=True)
            return {moment: (lower, upper) for moment, (lower, upper) in each if not np.isnan(lower)}
    return {}
