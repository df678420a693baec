"""`dsad predict`: a saved model's quantiles for each row of a file."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsad.cli import model_options as options
from dsad.cli.terminal import standard_output, tell
from dsad_errors.wording import suggest

if TYPE_CHECKING:
    from dsad_model.document import Model
    from dsad_model.prediction.predictor import Predicted
    from dsad_readings.table.table import Table


def command(
    context: typer.Context,
    model_file: Annotated[
        Path, typer.Argument(metavar="MODEL.json", help="From `dsad fit --out` or an agent's /v1/model.")
    ],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Rows that hold the model's features.")],
    device: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Use this device's own model. Default: the file's stem, if the model knows it.",
        ),
    ] = None,
    track: Annotated[
        bool,
        typer.Option(
            "--track", help="Calibrate the quantiles as a live agent does, from the file's earlier targets."
        ),
    ] = False,
    long: Annotated[
        bool, typer.Option("--long", help="One line for each forecast, with its origin and its time.")
    ] = False,
    latest: Annotated[
        bool, typer.Option("--latest", help="Only the forecast from the latest reading, in that form.")
    ] = False,
    neighbour: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A neighbour's readings, named by the file's stem. Repeat it."),
    ] = None,
    na_values: options.NaValues = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    time: options.Time = None,
    date_order: options.DateOrderChoice = None,
    zone: options.Zone = None,
    rename: options.Rename = None,
    join_within: options.JoinWithin = None,
    no_screen: options.NoScreen = False,
) -> None:
    """Print a model's quantiles for each row of a file, as CSV.

    The output has one line for each row, and it is blank where there is no prediction. With a horizon, a
    line is the forecast that is made at its row; several horizons stand side by side, the nearest first.
    """
    from dsad.cli.neighbour_files import with_neighbours
    from dsad.model_files import load_model
    from dsad_model.prediction.tracking import Tracker
    from dsad_readings.files import ReadOptions, read_table, write_csv

    model = load_model(model_file)
    given = options.model_config({**context.params, "target": model.target, "track": None})
    device = _device(model, device, file)
    predictor = with_neighbours(model.predictor(device, given), model, device, neighbour or ())
    reading = ReadOptions.for_prediction(model.for_device(device).columns, predictor.reading)
    if track or ((long or latest) and model.horizon):
        reading = replace(
            reading, names=(*reading.names, model.target), numbers=(*reading.numbers, model.target)
        )
    table = read_table(file, reading)
    if long or latest:
        from dsad.cli.long_forecasts import print_long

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


def _device(model: "Model", given: str | None, file: Path) -> str | None:
    from dsad.cli.devices import possible_names

    if given is not None and given not in model.devices:
        tell(
            f"Warning: the model knows no device {given!r}, so the shared model is "
            f"used.{suggest(given, model.devices)}"
        )
    return given or next((name for name in possible_names(file) if name in model.devices), None)


def _warn(model: "Model", device: str | None, table: "Table", predicted: "Predicted") -> None:
    if model.schedule == "auto" and not model.converged:
        tell("Warning: this model did not converge")
    if model.missing_devices:
        tell(f"Warning: this model was fitted without {', '.join(model.missing_devices)}")
    for warning in (*model.cautions(device), *predicted.warnings, *predicted.stand_ins):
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
