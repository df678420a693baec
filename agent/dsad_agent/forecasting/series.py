"""A device's target as it is served: the latest reading, a span for a chart, and what drives it."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import compress

import numpy as np
from pydantic import Field

from dsad_agent.documents import Check, Document
from dsad_agent.monitoring.monitor import Monitor
from dsad_agent.monitoring.past import RECENT_ROWS, Past
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.effects import Effect, effects_of
from dsad_model.prediction.episodes.slots import MOST_ROWS
from dsad_model.prediction.rhythms import SPAN, rhythms_of
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import selected
from dsad_readings.table.cleaning import screened
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.times import usual_step
from dsad_readings.times.zones import in_zone
from dsad_solver.arrays import Array, Mask

MOST_POINTS = 1_000
_CURRENT_STEPS = 3  # one reading may be lost, and the next be late
_CURRENT_SECONDS = 60  # at least, so that a fast sensor's value does not vanish at every short delay


class SeriesQuery(Document):
    span: float | None = Field(
        None, gt=0, allow_inf_nan=False, description="Seconds up to the latest reading"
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


def current_reading(monitor: Monitor, past: Past, arrivals: Sequence[float], now: float) -> Check | None:
    """Its age counts from when it came, as a clock may be wrong. `arrivals` show a logger's bursts."""
    checks, (times, is_valid, step) = monitor.recent, _checked(monitor, past)
    if monitor.heard_at is None or not is_valid.any():
        return None
    latest = np.flatnonzero(is_valid & (times == times[is_valid].max()))[-1]
    missed = monitor.blanks + np.count_nonzero(~is_valid[latest:])
    life = max(_CURRENT_STEPS * max(step, usual_step(np.array(arrivals))), _CURRENT_SECONDS)
    return checks[latest] if now - monitor.heard_at + missed * step <= life else None


def _checked(monitor: Monitor, past: Past) -> tuple[Array, Mask, float]:
    """The recent checks' times; which are of held readings with a sound stamp; and the usual step."""
    times, instants = np.array([check.time for check in monitor.recent]), past.instants
    is_held = np.isin(times, instants[instants >= times.min(initial=np.inf)]) | ~np.isfinite(instants).all()
    is_valid = is_held & ~np.isin(times, instants[past.future_stamps.rows])
    return times, is_valid, usual_step(instants[-RECENT_ROWS:]) or usual_step(times)


def series_of(
    monitor: Monitor, past: Past, model: Model | None, span: float | None, only_checked: bool
) -> Series:
    """The readings that were checked, and unless `only_checked` the others that have a time."""
    config, (times, is_valid, step) = monitor.config, _checked(monitor, past)
    model = model if model and model.target == config.target else None
    checks = list(compress(monitor.recent, is_valid))
    moments, values = np.empty(0), np.empty(0)
    if not only_checked:
        with suppress(InputError):  # the rows lack the target, and the status says so
            moments, values = _held_targets(past, config, model)
    is_other = ~np.isin(moments, times[is_valid])
    moments = np.r_[times[is_valid], moments[is_other]]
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
            return SeriesPoint(**dict(checks[row]))
        lower, upper = bands.get(moments[row], (None, None))
        return SeriesPoint(
            time=moments[row], value=values[row], lower=lower, upper=upper, hindsight=lower is not None
        )

    return Series(
        target=config.target,
        unit=unit_of(config.target, model, past),
        first=float(moments.min()) if len(moments) else None,
        step=step,
        bucket=bucket,
        has_zone=not past.is_naive,
        points=[point(row) for row in shown.tolist()],
    )


def effects_on(model: Model, past: Past, config: ModelConfig | None) -> list[Effect]:
    """With the rhythms that the device's own readings show."""
    predictor, rhythms = model.predictor(options=config), None
    with suppress(InputError):  # the rows lack a column, and the status says so
        if predictor.step and (
            parts := past.newest(min(int((SPAN + predictor.lookback) / predictor.step), MOST_ROWS))
        ):
            names = [*predictor.schema.inputs, model.target]
            rhythms = rhythms_of(
                predictor, Table.concat("readings", (selected(part, names) for part in parts))
            )
    return effects_of(model, [rhythms] if rhythms else [])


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
