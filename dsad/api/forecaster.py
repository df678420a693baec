"""Forecasts for every device of a long data frame."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from dsad.api.arguments import parse_options
from dsad.api.backtesting import Backtest, Tested, predictor_among
from dsad.api.episodes import episodes_frame
from dsad.api.fitting import Graph, fit_model, shortfall
from dsad.api.forecast_options import adviser_of
from dsad.api.long_frames import LongFrame, eager_frame, moments_of, require_column
from dsad.model_files import write_file
from dsad.report.contents import count
from dsad.report.excerpt import effects_in, excerpts
from dsad.report.page import report_page
from dsad_errors import InputError
from dsad_errors.wording import suggest
from dsad_model.document import Model
from dsad_model.prediction.forecast import ForecastSource, TimedForecasts, quantile_names
from dsad_model.prediction.summary import PastErrors, Summaries, summary_names
from dsad_model.settings import Limits, ModelConfig
from dsad_model.terms.agreed_columns import selected
from dsad_readings.table.cleaning import several_devices, without_stray_stamps
from dsad_readings.table.table import Table
from dsad_readings.times.times import iso_text
from dsad_readings.times.zones import parse_instant
from dsad_solver.arrays import Array

_NOT_FOR_FRAMES = ("target", "time", "encoding", "delimiter", "decimal", "sheet", "rename", "join_within")


class _Data(NamedTuple):
    frame: LongFrame
    config: ModelConfig


class Forecaster:
    """Quantile forecasts from a long pandas or Polars frame, by one simulated agent for each device.

    Args:
        horizon: How far ahead: "24h", a list such as "1h,6h,24h", or a range such as "1h..24h".
        tau: The quantile levels. The outermost two span the band.
        ahead: Columns that are known in advance, as a weather forecast is.
        graph: "ring", "path", "star", "complete", a networkx graph or a list of pairs.
        track: Whether to calibrate each band on the device's earlier readings, as an agent does.
        **options: Any other key of `[model]`, such as `features`, `holidays`, `zone` or `pretrained`.
    """

    def __init__(
        self,
        *,
        horizon: str | int | Sequence[str | int],
        tau: float | Sequence[float] = (0.1, 0.5, 0.9),
        terms: str | Sequence[str] = "auto",
        ahead: str | Sequence[str] = (),
        graph: Graph = "ring",
        track: bool = True,
        **options: Any,
    ) -> None:
        if odd := [name for name in options if name in _NOT_FOR_FRAMES]:
            raise InputError(f"{odd[0]} is an option for files. Name a frame's columns in fit()")
        self._options = {"horizon": horizon, "tau": tau, "terms": terms, "ahead": ahead, **options}
        self._graph, self._track = graph, track
        # No column can have this name, so only the options themselves are judged.
        if parse_options({"target": "\0", **self._options, "track": track}).horizon is None:
            raise InputError("a Forecaster needs a horizon. DSADRegressor predicts the present")
        self._fitted: tuple[_Data, Model] | None = None
        self._backtested: tuple[_Data, list[Tested]] | None = None

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self._options.items() if np.size(value))
        if self._fitted is None:
            return f"Forecaster({shown})"
        data, model = self._fitted
        rows = count(sum(table.rows for table in data.frame.tables.values()), "row")
        devices = count(len(model.devices), "device")
        return f"<Forecaster({shown}) fitted to {rows} of {model.target!r} on {devices}>"

    @property
    def model_(self) -> Model:
        """The fitted model, for `dsad.save_model`."""
        return self._fit_result()[1]

    def fit(self, frame: Any, *, id_col: str | None = None, time_col: str = "time", target_col: str) -> Self:
        """Rows may come in any order. Without an `id_col` they are one device's."""
        data = self._read(frame, id_col, time_col, target_col)
        model = fit_model(data.frame.tables, self._graph, data.config)
        self._fitted = data, model
        _warn([*model.warnings, *shortfall(model)])
        return self

    def forecast(self, frame: Any = None, *, ahead: Any = None) -> Any:
        """Each device's forecast from its last target: the device, the time that is forecast, the quantiles.

        Args:
            frame: Newer rows, for a forecast from those without a new fit. Only its devices are forecast.
            ahead: The `ahead` columns at later times. Without the id column they hold for every device.
        """
        shown, _, lines, notes = self._latest(frame, ahead)
        _warn(notes)
        devices, (_, times, quantiles) = _joined(lines.items())
        levels = _levels(self.model_, quantiles)
        return shown.result(devices, [(shown.time_col, shown.as_times(times)), *levels])

    def summary(
        self,
        frame: Any = None,
        *,
        ahead: Any = None,
        above: float | Sequence[float] = (),
        below: float | Sequence[float] = (),
        start: Any = None,
        end: Any = None,
    ) -> Any:
        """For each device, quantiles of the sum, the `max` and the `min` of the readings that are forecast.

        Args:
            frame: As in `forecast`, and so is `ahead`.
            above: Limits. Each gets a column with the chance that any of those readings lies above it.
            below: The same for a reading below. Without either, the limits are this Forecaster's own.
            start: With `end`, only the horizons between these times, both included.
        """
        config = self._fit_result()[0].config
        given = Limits.parse({"above": np.ravel(above).tolist(), "below": np.ravel(below).tolist()})
        limits, found = given.limits or config.limits, {}
        span = [
            None if time is None else parse_instant(str(time), name, config.zone)
            for name, time in (("start", start), ("end", end))
        ]
        shown, sources, lines, notes = self._latest(frame, ahead)
        for device, source in sources.items():
            past = PastErrors.of(source.predictor, source.table, since=lines[device].origins[0])
            try:
                found[device] = own = Summaries.of(lines[device], past, limits, *span)
                notes += [f"{source.table.source}: {text}" for text in own.warnings]
            except InputError as error:
                notes.append(f"{source.table.source}: {error}")
        if not found:
            raise InputError(notes[-1])
        _warn(notes)
        *times, numbers = map(np.concatenate, zip(*(each[:-1] for each in found.values()), strict=True))
        columns = [*zip(("origin", "from", "to"), map(shown.as_times, times), strict=True)]
        columns += zip(summary_names(config.tau, limits), numbers.T, strict=True)
        return shown.result(list(found), columns)

    def _rows(self, frame: Any) -> tuple[LongFrame, dict[str, Table]]:
        """The frame that results are like, and each device's rows: those of `frame` after the fitted ones."""
        data, model = self._fit_result()
        fitted, config = data.frame, data.config
        if frame is None:
            return fitted, dict(fitted.tables)
        usual = model.columns.expansion.zone
        shown = LongFrame.read("frame", frame, fitted.id_col, fitted.time_col, config, usual)
        tables = {
            name: _continued(fitted.tables.get(name), own, config) for name, own in shown.tables.items()
        }
        return shown, tables

    def _latest(
        self, frame: Any, ahead: Any
    ) -> tuple[LongFrame, dict[str, ForecastSource], dict[str, TimedForecasts], list[str]]:
        """The frame that results are like; each device's readings and forecast; and the warnings."""
        (data, model), sources, lines, notes = self._fit_result(), {}, {}, []
        shown, tables = self._rows(frame)
        announced = {} if ahead is None else _announced(ahead, shown, data.config)
        for device, table in tables.items():
            adviser = adviser_of(model, device)
            try:
                source = ForecastSource.of(predictor_among(model, device, tables), table, adviser)
                if device in announced:
                    later = announced[device].take(
                        moments_of(announced[device], data.config) > source.last_reading
                    )
                    both = Table.concat(table.source, [source.table, later])
                    source = ForecastSource.of(source.predictor, both, source.ask)
                lines[device], found = source.latest(self._track)
            except InputError as error:
                notes.append(str(error))
                continue
            sources[device] = source
            notes += adviser.warnings if adviser else ()
            notes += [*model.cautions(device), *(f"{table.source}: {text}" for text in found.stand_ins)]
            notes += [text for text in found.warnings if text not in model.warnings]
        if not lines:
            raise InputError(f"no device has a forecast: {notes[0]}")
        return shown, sources, lines, [*notes, *_left_behind(lines, tables)]

    def episodes(self, frame: Any = None) -> Any:
        """The spells in which each device parted from what was usual, as an agent would have told of them.

        The columns are those of `dsad episodes`, and the `kind`.

        Args:
            frame: The rows to look at, in place of the fitted ones. Those remain their past.
        """
        data, model = self._fit_result()
        shown, tables = self._rows(frame)
        return episodes_frame(model, tables, shown, data.config.false_alarms)

    def backtest(
        self,
        frame: Any = None,
        folds: int = 3,
        *,
        window: str | None = None,
        id_col: str | None = None,
        time_col: str | None = None,
        target_col: str | None = None,
        n_jobs: int | None = None,
    ) -> Any:
        """Forecasts from each reading of the last `folds` windows, by models fitted to what came before each.

        The columns are those of `forecast`, with the `origin` and the target's true value. `scores` sums them
        up. By default the windows share the last quarter of the data, and the frame and its columns are those
        of `fit`. The fitted model stays as it is. The folds run through joblib, with its `n_jobs`.
        """
        if self._fitted:
            fitted = self._fitted[0]
            id_col, time_col = id_col or fitted.frame.id_col, time_col or fitted.frame.time_col
            target_col = target_col or fitted.config.target
        if frame is None:
            data = self._fit_result()[0]
        elif target_col is None:
            raise InputError("name the target_col, or call fit() first")
        else:
            data = self._read(frame, id_col, time_col or "time", target_col)
        shown, tested = data.frame, list[Tested]()
        trial = Backtest(shown.tables, data.config, self._track)
        for model, fold in trial.run(self._graph, trial.folds(folds, window), n_jobs):
            tested += fold
            cautions = [text for each in fold for text in model.cautions(each.device)]
            cautions += [text for each in fold for text in each.warnings]
            _warn([*model.warnings, *shortfall(model), *cautions])
        if not any(each.sums for each in tested):
            raise InputError("no forecast of these folds has a reading to be held against")
        places = {device: place for place, device in enumerate(shown.tables)}
        tested.sort(key=lambda each: places[each.device])
        devices, (origins, times, quantiles) = _joined((each.device, each.lines) for each in tested)
        columns = [
            ("origin", shown.as_times(origins)),
            (shown.time_col, shown.as_times(times)),
            (model.target, np.concatenate([each.actual for each in tested])),
        ]
        self._backtested = data, tested
        return shown.result(devices, [*columns, *_levels(model, quantiles)])

    def scores(self, by: Literal["both", "device", "horizon", "all"] = "both") -> Any:
        """The last backtest's `rows`, mean pinball `loss`, `naive_loss`, and the band's `coverage`."""
        if by not in ("both", "device", "horizon", "all"):
            raise InputError(f"by must be 'both', 'device', 'horizon' or 'all', not {by!r}")
        if self._backtested is None:
            raise InputError("there are no scores yet: call backtest() first")
        data, tested = self._backtested
        by_device, by_horizon = by in ("both", "device"), by in ("both", "horizon")
        totals: dict[tuple[str, str], Array] = {}
        for each in tested:
            for horizon, sums in each.sums.items():
                key = (each.device if by_device else "", horizon if by_horizon else "")
                totals[key] = totals.get(key, 0) + sums
        rows, loss, naive, inside = np.transpose(list(totals.values()))
        columns: list[tuple[str, Any]] = [("horizon", [name for _, name in totals])] if by_horizon else []
        columns += [("rows", rows.astype(np.int64)), ("loss", loss / rows), ("naive_loss", naive / rows)]
        columns += [("coverage", inside / rows)] if len(data.config.tau) > 1 else []
        return data.frame.result([device for device, _ in totals] if by_device else None, columns)

    def effects(self) -> Any:
        """What each feature adds to the shared model's furthest forecast, at each `value` or text `level`."""
        data, model = self._fit_result()
        effects = effects_in(model, excerpts(model, data.frame.tables, data.config))
        points = [(effect, at, x) for effect in effects for at, x in enumerate(effect.x)]
        curves = np.array([[curve[at] for curve in effect.curves] for effect, at, _ in points])
        columns = [
            ("feature", [effect.name for effect, _, _ in points]),
            ("importance", np.array([np.mean(effect.importance) for effect, _, _ in points])),
            ("value", np.array([np.nan if isinstance(x, str) else x for _, _, x in points])),
            ("level", [x if isinstance(x, str) else None for _, _, x in points]),
        ]
        return data.frame.result(None, [*columns, *_levels(model, curves.reshape(-1, len(model.tau)))])

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the HTML page of `dsad fit --report`."""
        data, model = self._fit_result()
        page = report_page(model, data.config.exact_tol, excerpts(model, data.frame.tables, data.config))
        write_file(Path(path), page.encode(errors="backslashreplace"))

    def _fit_result(self) -> tuple[_Data, Model]:
        if self._fitted is None:
            raise InputError("this Forecaster has no model yet: call fit() first")
        return self._fitted

    def _read(self, native: Any, id_col: str | None, time_col: str, target_col: str) -> _Data:
        if len({id_col, time_col, target_col}) < 3:
            raise InputError("id_col, time_col and target_col must be different columns")
        eager = eager_frame("frame", native)
        require_column("frame", eager, "target_col", target_col)
        options = {**self._options, "target": target_col, "time": [time_col]}
        frame = LongFrame.read("frame", eager.to_native(), id_col, time_col, parse_options(options))
        for table in frame.tables.values():
            if several_devices(table, table.resolve(target_col)):
                advice = "id_col must name the column that tells the devices apart"
                raise InputError(f"{table.source} has several values of {target_col!r} at one time: {advice}")
        return _Data(frame, parse_options(options | {"zone": frame.zone}))


def _continued(fitted: Table | None, newer: Table, config: ModelConfig) -> Table:
    """The fitted rows remain the past of newer ones, which need not bring weeks of their own."""
    if fitted is None:
        return newer
    if absent := [
        name for name in config.named_columns if name in fitted.header and name not in newer.header
    ]:
        raise InputError(f"frame has no column {absent[0]!r}.{suggest(absent[0], newer.header)}")
    newer = without_stray_stamps(newer)
    earlier = fitted.take(moments_of(fitted, config) < np.nanmin(moments_of(newer, config)))
    return replace(Table.concat(newer.source, [earlier, newer]), lines=None)


def _announced(native: Any, readings: LongFrame, config: ModelConfig) -> dict[str, Table]:
    if not config.ahead:
        raise InputError("ahead: this Forecaster was made without ahead=, so it has no use for these rows")
    id_col = readings.id_col if readings.id_col in eager_frame("ahead", native).columns else None
    tables = LongFrame.read("ahead", native, id_col, readings.time_col, config).tables
    tables = {device: selected(table, config.ahead_columns) for device, table in tables.items()}
    if not (first := next(iter(tables.values()))).columns:
        raise InputError(f"ahead has no column {config.ahead_columns[0]!r}")
    if id_col is None:
        return dict.fromkeys(readings.tables, first)
    if not tables.keys() & readings.tables.keys():
        raise InputError(f"ahead: column {id_col!r} names none of the readings' devices")
    return dict(tables)


def _joined(parts: Iterable[tuple[str, TimedForecasts]]) -> tuple[list[str], TimedForecasts]:
    """Each line's device, and the lines."""
    devices, lines = zip(*parts, strict=True)
    names = [device for device, own in zip(devices, lines, strict=True) for _ in own.times]
    return names, TimedForecasts(*map(np.concatenate, zip(*lines, strict=True)))


def _levels(model: Model, quantiles: Array) -> list[tuple[str, Array]]:
    return list(zip(quantile_names(model.target, model.tau), quantiles.T, strict=True))


def _left_behind(lines: Mapping[str, TimedForecasts], tables: Mapping[str, Table]) -> Iterator[str]:
    now = max(own.origins[0] for own in lines.values())
    for device, own in lines.items():
        if own.times[0] <= now:
            yield (
                f"{tables[device].source}: its forecast is from {iso_text(own.origins[0])}, and other "
                f"devices have readings until {iso_text(now)}"
            )


def _warn(texts: Iterable[str]) -> None:
    for text in dict.fromkeys(texts):
        warnings.warn(text, UserWarning, stacklevel=3)
