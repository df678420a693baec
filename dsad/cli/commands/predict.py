"""`dsad predict`: a saved model's quantiles for each row of a file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np

from dsad.api.forecast_options import adviser_of
from dsad.cli.devices import possible_names
from dsad.cli.neighbour_files import with_neighbours
from dsad.cli.options import Given, argument, flag, switch, with_flags
from dsad.cli.origins import rows_listed
from dsad.cli.predictions import print_filled, print_long, print_summaries, print_wide
from dsad.cli.terminal import tell
from dsad.model_files import load_model
from dsad_agent.forecasting.chronos import Adviser
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.prediction.filling import filled
from dsad_model.prediction.forecast import ForecastSource, TimedForecasts, predicted_at, zone_of_dates
from dsad_model.prediction.predictor import Predicted, Predictor
from dsad_model.prediction.summary import PastErrors, Summaries
from dsad_model.settings import Limit, Limits
from dsad_readings.files import ReadOptions, read_table
from dsad_readings.settings import READING_OPTIONS, DataConfig
from dsad_readings.table.table import Table
from dsad_readings.times.zones import parse_instant
from dsad_solver.arrays import Mask

_TRACK_HELP = "Calibrate on earlier targets. Default: as an agent does, with --terms or --horizon."
_MANY_FORECASTS = 200  # that take a pretrained model minutes
_NEEDS = {
    "above": ["summary"],
    "below": ["summary"],
    "from": ["summary", "latest"],
    "to": ["summary", "latest"],
}
_EXCLUDES = {
    "fill": ["long", "latest", "origins", "summary", "pretrained"],
    "origins": ["latest"],
    "summary": ["long"],
}


@with_flags("given", DataConfig, READING_OPTIONS | {"screen"})
@with_flags("limited", Limits, Limits.model_fields)
def predict(
    model_file: Annotated[Path, argument("MODEL.json", "From `dsad fit --out` or an agent's /v1/model.")],
    file: Annotated[Path, argument("FILE", "Rows that hold the model's features.")],
    device: Annotated[str | None, flag("NAME", "Use its own model. Default: the file's stem.")] = None,
    track: Annotated[bool | None, switch("--track/--no-track", _TRACK_HELP)] = None,
    long: Annotated[bool, switch("--long", "A line for each forecast, with its origin and time.")] = False,
    latest: Annotated[bool, switch("--latest", "Only the latest reading's forecast, in that form.")] = False,
    origins: Annotated[Path | None, flag("FILE", "Only the rows of these times, one a line.")] = None,
    neighbour: Annotated[list[Path] | None, flag("FILE", "A neighbour's readings. Repeat it.")] = None,
    pretrained: Annotated[str | None, flag("NAME|DIR|none", "Mix it in. Default: that of the fit.")] = None,
    fill: Annotated[bool, switch("--fill", "Each time with its reading, or else an estimate.")] = False,
    summary: Annotated[bool, switch("--summary", "The sum, peak and trough of all horizons.")] = False,
    start: Annotated[str | None, flag("TIME", "With --summary --latest: from here on.", "--from")] = None,
    end: Annotated[str | None, flag("TIME", "And up to here.", "--to")] = None,
    *,
    limited: Given,
    given: Given,
) -> None:
    """Print a model's quantiles for each row of a file, as CSV.

    The output has one line for each row, and it is blank where there is no prediction. With a horizon, a
    line is the forecast that is made at its row; several horizons stand side by side, the nearest first.
    """
    forms = {"long": long, "latest": latest, "origins": origins, "fill": fill, "summary": summary}
    options = forms | limited | {"from": start, "to": end, "pretrained": pretrained not in (None, "none")}
    _check_options([name for name, value in options.items() if value], model := load_model(model_file))
    device = device or next((name for name in possible_names(file) if name in model.devices), None)
    predictor = model.predictor(device, DataConfig.parse({"target": model.target, **given}))
    predictor, zone = with_neighbours(predictor, model, device, neighbour or ()), predictor.reading.zone
    limits = Limits.parse(limited or {"above": model.above, "below": model.below}).limits
    span = [
        None if text is None else parse_instant(text, name, zone)
        for name, text in (("--from", start), ("--to", end))
    ]
    adviser = None if fill else _adviser(model, device, pretrained, track)
    may_track = not model.is_plain if track is None else track
    table = _read(file, model, device, predictor, may_track or fill or bool(model.horizon))
    track = may_track and _has_readings(table, model.target) if track is None else track
    job = _Job(model, device, predictor, table, track, adviser, origins)
    if fill:
        job.fill()
    elif summary:
        job.summary(latest, limits, *span)
    elif long or latest:
        job.long(latest)
    else:
        print_wide(model, job.at_rows(table, np.ones(table.rows, np.bool_)).quantiles)


@dataclass(frozen=True)
class _Job:
    """One file's predictions, with their warnings."""

    model: Model
    device: str | None
    predictor: Predictor
    table: Table
    track: bool
    adviser: Adviser | None
    origins: Path | None

    def fill(self) -> None:
        found = filled(self.predictor, self.table, self.track)
        self._warn(found.warnings)
        print_filled(self.model, found, zone_of_dates(self.predictor, self.table, found.times))

    def long(self, latest: bool) -> None:
        source = ForecastSource.of(self.predictor, self.table, self.adviser)
        # Rows without a time are asked too, so that the warnings say why they have no line.
        asked = source.is_reading | np.isnan(source.moments)
        predicted = self._latest(source) if latest else self.at_rows(source.table, asked, needs_time=True)
        lines = TimedForecasts.of(self.predictor, predicted, source.table)
        print_long(self.model, lines, zone_of_dates(self.predictor, source.table, lines.origins))

    def summary(self, latest: bool, limits: list[Limit], start: float | None, end: float | None) -> None:
        predictor, table = self.predictor, self.table
        source, asked = ForecastSource.of(predictor, table, self.adviser), np.ones(table.rows, np.bool_)
        predicted = self._latest(source) if latest else self.at_rows(table, asked, needs_time=True)
        lines = TimedForecasts.of(predictor, predicted, table)
        past = PastErrors.of(predictor, source.table, since=lines.origins.min(initial=np.inf))
        found, zone = (
            Summaries.of(lines, past, limits, start, end),
            zone_of_dates(predictor, table, lines.origins),
        )
        print_summaries(self.model, found, limits, [why is None for why in predicted.reasons], zone)

    def at_rows(self, table: Table, asked: Mask, needs_time: bool = False) -> Predicted:
        if self.origins:
            asked = asked & rows_listed(self.origins, table, self.predictor.reading.zone)
        if self.adviser and asked.sum() > _MANY_FORECASTS:
            tell(
                f"Note: {asked.sum():,} pretrained forecasts take a while. --latest and --origins need fewer"
            )
        predicted = predicted_at(self.predictor, table, asked, self.track, self.adviser)
        for row in np.flatnonzero(np.isnan(predicted.times)) if needs_time else ():
            predicted.reasons[row] = "it has no time"
        self._warn([*predicted.warnings, *predicted.stand_ins])
        _explain_blanks(table.take(asked), predicted)
        return predicted

    def _latest(self, source: ForecastSource) -> Predicted:
        predicted = source.latest(self.track)[1]
        self._warn([*predicted.warnings, *predicted.stand_ins])
        return predicted

    def _warn(self, warnings: Iterable[str]) -> None:
        model = self.model
        if model.is_cut_short:
            tell("Warning: this model did not converge")
        if model.missing_devices:
            tell(f"Warning: this model was fitted without {', '.join(model.missing_devices)}")
        cautions = model.cautions(self.device, _has_readings(self.table, model.target))
        for warning in (*cautions, *warnings, *(self.adviser.warnings if self.adviser else ())):
            tell(f"Warning: {warning}")


def _check_options(given: list[str], model: Model) -> None:
    for name in given:
        if lacking := [each for each in _NEEDS.get(name, ()) if each not in given]:
            raise InputError(f"--{name} needs --{lacking[0]}")
        if odd := [each for each in _EXCLUDES.get(name, ()) if each in given]:
            raise InputError(f"give --{name} or --{odd[0]}, not both")
        if name in ("summary", "pretrained") and not (model.horizon and model.columns.expansion.step):
            raise InputError(f"--{name} needs a model that was fitted with --horizon, to rows with a time")


def _adviser(model: Model, device: str | None, given: str | None, track: bool | None) -> Adviser | None:
    if (name := given or model.pretrained) in (None, "none"):
        return None
    if track is False:
        tell(f"Note: the tracker mixes in {name!r}, so --no-track goes without it")
        return None
    return adviser_of(model.model_copy(update={"pretrained": name}), device)


def _read(file: Path, model: Model, device: str | None, predictor: Predictor, with_target: bool) -> Table:
    reading = ReadOptions.for_prediction(model.for_device(device).columns.kinds, predictor.reading)
    if with_target or model.needs_level(device):
        reading = replace(reading, kinds={**reading.kinds, model.target: "number"})
    return read_table(file, reading)


def _has_readings(table: Table, name: str) -> bool:
    column = table.columns.get(name)
    return column is not None and column.kind == "number" and not column.fault


def _explain_blanks(table: Table, predicted: Predicted) -> None:
    # Reasons that differ only in the value are of one kind.
    kinds: dict[str, list[int]] = {}
    for row, reason in enumerate(predicted.reasons):
        if reason:
            kinds.setdefault(re.sub(r" holds .*,", "", reason), []).append(row)
    if kinds:
        tell(f"Warning: no prediction for {sum(map(len, kinds.values())):,} of {table.rows:,} rows")
    for first, *others in kinds.values():
        more = f" (and {len(others):,} more like it)" if others else ""
        tell(f"  {table.place(first)}: {predicted.reasons[first]}{more}")
