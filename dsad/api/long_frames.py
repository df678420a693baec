"""Between a long data frame of any library and each device's table."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from dsad.api.arguments import device_name
from dsad_errors import InputError
from dsad_errors.limits import MAX_DEVICES
from dsad_errors.wording import suggest
from dsad_readings.frames import frame_table, frame_times
from dsad_readings.settings import DataConfig
from dsad_readings.table.table import Table
from dsad_readings.times.durations import DAY, YEAR
from dsad_readings.times.times import Times
from dsad_readings.times.zones import in_zone, offsets_at, parse_zone, utc_offsets, zone_shown
from dsad_service.devices import check_device_id
from dsad_solver.arrays import Array

_RARE_STEPS_BACK = 0.01


@dataclass(frozen=True, eq=False)
class LongFrame:
    """A user's frame, parted by device. Results take its library, its labels and its kind of time."""

    id_col: str | None
    time_col: str
    tables: Mapping[str, Table]  # by device, in the order of their labels
    labels: "nw.Series[Any] | None"
    backend: Any
    time_type: Any  # without its zone
    zone: str | None  # that was given, or is the column's
    shown_in: str | tzinfo | None  # the zone of the results' times, if they have one

    @classmethod
    def read(
        cls,
        source: str,
        native: Any,
        id_col: str | None,
        time_col: str,
        config: DataConfig,
        usual: str | None = None,
    ) -> Self:
        """Stamps that are text are taken to be of the `usual` zone, if they have its offsets."""
        frame = eager_frame(source, native)
        for argument, name in {"id_col": id_col, "time_col": time_col}.items():
            require_column(source, frame, argument, name)
        if not len(frame):
            raise InputError(f"{source} has no rows")
        stamps, own_zone = _in_utc(frame[time_col])
        times, time_type = _times(source, stamps, config.model_copy(update={"rename": ()}), bool(own_zone))
        zone, shown_in = config.zone or (_zone_name(own_zone, times) if own_zone else None), own_zone
        if not (own_zone or np.isnan(times.offset).all()):
            shown_in = zone or zone_shown(times, usual) or "UTC"
        arrays = {
            name: values
            for name in frame.columns
            if isinstance(name, str) and name not in (id_col, time_col)
            if (values := _values(frame[name])) is not None
        }
        table = replace(frame_table(source, arrays, list(arrays)), rows=len(frame), times=times)
        labels, rows = _devices(source, frame, id_col)
        tables = {}
        for device, own in rows.items():
            name = source if id_col is None else f"{id_col} {device!r}"
            order = own[_order(times.instants[own])]
            # A message then names a row by its place in the user's frame.
            tables[device] = replace(table.take(order), source=name, lines=(order + 1).astype(np.uint32))
        return cls(id_col, time_col, tables, labels, frame.implementation, time_type, zone, shown_in)

    def result(self, devices: Sequence[str] | None, columns: Sequence[tuple[str, Any]]) -> Any:
        """A frame of these columns, after one that names each row's device."""
        if devices is not None and self.id_col is not None and self.labels is not None:
            places = {device: at for at, device in enumerate(self.tables)}
            labels = self.labels[np.array([places[device] for device in devices], np.intp)]
            columns = [(self.id_col, nw.maybe_reset_index(labels)), *columns]
        names = [name for name, _ in columns]
        if len(set(names)) < len(names):
            raise InputError(f"the result has a column {max(names, key=names.count)!r} too: rename yours")
        # pandas would take a Narwhals series for an array, and lose its zone or its categories.
        native = {name: nw.to_native(values, pass_through=True) for name, values in columns}
        return nw.from_dict(native, backend=self.backend).to_native()

    def as_times(self, instants: Array) -> Any:
        """Unix seconds as the frame's own times are."""
        seconds = instants if self.shown_in else instants + offsets_at(instants, self.zone)
        moments = np.round(seconds * 1e6).astype("M8[us]")
        series = nw.new_series(self.time_col, moments, backend=self.backend)
        if self.time_type != nw.Date or not (seconds % DAY).any():
            series = series.cast(self.time_type)
        if not self.shown_in:
            return series
        series = series.dt.replace_time_zone("UTC")
        if self.backend.is_pandas_like():
            zone = parse_zone(self.shown_in) if isinstance(self.shown_in, str) else self.shown_in
            return series.to_native().dt.tz_convert(zone)
        with suppress(nw.exceptions.ComputeError):  # Polars has no zone for an odd offset
            series = series.dt.convert_time_zone(str(self.shown_in))
        return series


def eager_frame(source: str, native: Any) -> "nw.DataFrame[Any]":
    """A pandas index with a name counts among the columns."""
    levels = getattr(getattr(native, "index", None), "names", ())
    if named := [name for name in levels if name is not None and name not in getattr(native, "columns", ())]:
        native = native.reset_index(named)
    try:
        frame = nw.from_native(native)
    except nw.exceptions.DuplicateError:
        raise InputError(f"{source} has two columns of one name") from None
    except TypeError:
        kind = type(native).__name__
        raise InputError(f"{source} must be a pandas or Polars data frame, not {kind}") from None
    return frame.collect() if isinstance(frame, nw.LazyFrame) else frame


def require_column(source: str, frame: "nw.DataFrame[Any]", argument: str, name: str | None) -> None:
    if name is not None and name not in frame.columns:
        names = [str(each) for each in frame.columns]
        raise InputError(f"{argument}: {source} has no column {name!r}.{suggest(str(name), names)}")


def moments_of(table: Table, config: DataConfig) -> Array:
    assert table.times is not None
    return in_zone(table.times, config.zone).instants


def _order(instants: Array) -> NDArray[np.intp]:
    """Rows that are nearly in order stay so: only that shows a mistyped date, or the clocks going back."""
    turns = min(np.count_nonzero(way * np.diff(instants) < 0) for way in (1, -1))
    is_shuffled = turns > max(_RARE_STEPS_BACK * len(instants), 1)
    return np.argsort(instants, kind="stable") if is_shuffled else np.arange(len(instants))


def _values(series: "nw.Series[Any]") -> NDArray[Any] | None:
    """None for a kind that no model can use, such as dates or lists."""
    if series.dtype.is_numeric() or series.dtype == nw.Boolean:
        return np.array(series.cast(nw.Float64).to_numpy(), np.float64)
    if series.dtype.is_temporal() or series.dtype.is_nested():
        return None
    cells = np.fromiter(series.to_list(), object, len(series))
    cells[series.is_null().to_numpy()] = None
    return cells


def _in_utc(series: "nw.Series[Any]") -> tuple["nw.Series[Any]", str | tzinfo | None]:
    """Without its zone, and that zone. Narwhals knows only zones that have a name."""
    native = series.to_native()
    if zone := getattr(getattr(native, "dtype", None), "tz", None):
        return nw.from_native(native.dt.tz_convert(None), series_only=True), zone
    if zone := getattr(series.dtype, "time_zone", None):
        return series.dt.convert_time_zone("UTC").dt.replace_time_zone(None), zone
    return series, None


def _zone_name(zone: str | tzinfo, times: Times) -> str | None:
    """A zone of any library goes by what its clock shows in the readings' year."""
    if isinstance(zone, str):
        return zone
    name: str | None = re.sub(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$", r"\1", str(zone))  # as dateutil has it
    try:
        parse_zone(str(name))
    except InputError:
        name = None
    days = np.median(times.instants) + np.arange(-YEAR / 2, YEAR / 2, DAY)
    offsets = utc_offsets(days, zone)
    return zone_shown(Times(days + offsets, offsets.astype(np.float32), np.ones(len(days), np.bool_)), name)


def _times(source: str, series: "nw.Series[Any]", config: DataConfig, is_zoned: bool) -> tuple[Times, Any]:
    """And the type that results give their times in."""
    name, time_type = series.name, series.dtype
    is_dated = time_type in (nw.Datetime, nw.Date)
    values = series.cast(nw.Datetime).to_numpy() if is_dated else _values(series)
    if values is None or not (times := frame_times(source, {name: values}, config)):
        raise InputError(f"time_col: {name!r} holds no time that dsad can read")
    if time_type.is_numeric() and (times.wall < YEAR).all():
        raise InputError(f"time_col: {name!r} counts from zero. Give dates, or Unix seconds")
    if is_dated:  # the type alone says whether it has a zone
        times = replace(times, offset=np.full(len(series), 0 if is_zoned else np.nan, np.float32))
    else:
        time_type = nw.Datetime("us")
    if (is_absent := np.isnan(times.wall)).any():
        raise InputError(f"{source}, row {is_absent.argmax() + 1}: column {name!r} has no time")
    return times, time_type


def _devices(
    source: str, frame: "nw.DataFrame[Any]", id_col: str | None
) -> tuple["nw.Series[Any] | None", dict[str, NDArray[np.intp]]]:
    """The distinct labels, and each one's rows."""
    if id_col is None:
        return None, {"0": np.arange(len(frame))}
    if (is_absent := frame[id_col].is_null().to_numpy()).any():
        raise InputError(f"{source}, row {is_absent.argmax() + 1}: column {id_col!r} names no device")
    try:
        distinct, first, codes = np.unique(frame[id_col].to_numpy(), return_index=True, return_inverse=True)
    except TypeError:
        raise InputError(f"id_col: the labels in {id_col!r} must be all numbers or all text") from None
    if len(distinct) > MAX_DEVICES:
        raise InputError(f"id_col: {len(distinct):,} labels are more than the limit of {MAX_DEVICES:,}")
    rows = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
    names = (check_device_id(device_name(label)) for label in distinct)
    return frame[id_col][first], dict(zip(names, rows, strict=True))
