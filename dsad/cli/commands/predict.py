"""`dsad predict`: a saved model's quantiles for each row of a file."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from dsad.cli.devices import possible_names
from dsad.cli.long_forecasts import print_long
from dsad.cli.neighbour_files import with_neighbours
from dsad.cli.options import Given, argument, flag, switch, with_flags
from dsad.cli.terminal import standard_output, tell
from dsad.model_files import load_model
from dsad_model.document import Model
from dsad_model.prediction.predictor import Predicted
from dsad_model.prediction.tracking import Tracker
from dsad_readings.files import ReadOptions, read_table, write_csv
from dsad_readings.settings import READING_OPTIONS, DataConfig
from dsad_readings.table.table import Table

_TRACK_HELP = "Calibrate on earlier targets. Default: as an agent does, with --terms or --horizon."


@with_flags("given", DataConfig, READING_OPTIONS | {"screen"})
def predict(
    model_file: Annotated[Path, argument("MODEL.json", "From `dsad fit --out` or an agent's /v1/model.")],
    file: Annotated[Path, argument("FILE", "Rows that hold the model's features.")],
    device: Annotated[str | None, flag("NAME", "Use its own model. Default: the file's stem.")] = None,
    track: Annotated[bool | None, switch("--track/--no-track", _TRACK_HELP)] = None,
    long: Annotated[bool, switch("--long", "A line for each forecast, with its origin and time.")] = False,
    latest: Annotated[bool, switch("--latest", "Only the latest reading's forecast, in that form.")] = False,
    neighbour: Annotated[list[Path] | None, flag("FILE", "A neighbour's readings. Repeat it.")] = None,
    *,
    given: Given,
) -> None:
    """Print a model's quantiles for each row of a file, as CSV.

    The output has one line for each row, and it is blank where there is no prediction. With a horizon, a
    line is the forecast that is made at its row; several horizons stand side by side, the nearest first.
    """
    model = load_model(model_file)
    device = device or next((name for name in possible_names(file) if name in model.devices), None)
    predictor = model.predictor(device, DataConfig.parse({"target": model.target, **given}))
    predictor = with_neighbours(predictor, model, device, neighbour or ())
    reading = ReadOptions.for_prediction(model.for_device(device).columns.kinds, predictor.reading)
    may_track = not model.is_plain if track is None else track
    if may_track or model.needs_level(device) or ((long or latest) and model.horizon):
        reading = replace(reading, kinds={**reading.kinds, model.target: "number"})
    table = read_table(file, reading)
    if track is None:
        track = may_track and _has_readings(table, model.target)
    if long or latest:
        return print_long(predictor, table, partial(_warn, model, device), latest=latest, track=track)
    if track and table.rows:
        predicted = predictor.replay(table, tracker=Tracker.new(len(model.fits))).issued
    else:
        predicted = predictor.predict(table)
    _warn(model, device, table, predicted)
    with standard_output() as stream:
        horizons = [f"_{each}" for each in model.horizons] if len(model.horizons) > 1 else [""]
        header = [f"{model.target}{horizon}_q{tau}" for horizon in horizons for tau in model.tau]
        write_csv(stream, header, (row.tolist() for row in predicted.quantiles))


def _has_readings(table: Table, name: str) -> bool:
    column = table.columns.get(name)
    return column is not None and column.kind == "number" and not column.fault


def _warn(model: Model, device: str | None, table: Table, predicted: Predicted) -> None:
    if model.is_cut_short:
        tell("Warning: this model did not converge")
    if model.missing_devices:
        tell(f"Warning: this model was fitted without {', '.join(model.missing_devices)}")
    cautions = model.cautions(device, _has_readings(table, model.target))
    for warning in (*cautions, *predicted.warnings, *predicted.stand_ins):
        tell(f"Warning: {warning}")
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
