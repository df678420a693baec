"""`dsad predict`: a saved model's quantiles for each row of a file."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsad.cli import model_options as options
from dsad.cli.terminal import standard_output, tell
from dsad_data.wording import suggest

if TYPE_CHECKING:
    from dsad_data.config import DataConfig
    from dsad_data.table.table import Table
    from dsad_protocol.model import Model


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
    na_values: options.NaValues = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    time: options.Time = None,
    date_order: options.DateOrderChoice = None,
    zone: options.Zone = None,
    rename: options.Rename = None,
    join_within: options.JoinWithin = None,
    no_screen: options.NoScreen = False,
) -> None:
    """Print a model's quantiles for each row of a file, as CSV.

    The output has one line for each row, and it is blank where a feature is missing. With a horizon, a
    line is the forecast that is made at its row.
    """
    import numpy as np

    from dsad.model_files import load_model
    from dsad.replay import predicted
    from dsad_data.files import ReadOptions, read_table, write_csv
    from dsad_data.table.cleaning import screened

    model = load_model(model_file)
    config = _reading_options(
        model, options.model_config({**context.params, "target": model.target, "track": None})
    )
    device = _device(model, device, file)
    reading = ReadOptions.for_prediction(model.for_device(device).columns, config)
    if track:
        reading = replace(
            reading, names=(*reading.names, model.target), numbers=(*reading.numbers, model.target)
        )
    table = screened(read_table(file, reading), config, model.markers).table
    quantiles = predicted(model, table, device, config.zone, track)
    _warn(model, table, np.flatnonzero(np.isnan(quantiles[:, 0])).tolist())
    with standard_output() as stream:
        write_csv(
            stream, [f"{model.target}_q{tau}" for tau in model.tau], (row.tolist() for row in quantiles)
        )


def _reading_options(model: "Model", given: "DataConfig") -> "DataConfig":
    """The model's, with those that are given for this file on top."""
    own = model.reading
    lists = {"na_values": (*own.na_values, *given.na_values), "rename": (*given.rename, *own.rename)}
    clock = {name: getattr(given, name) or getattr(own, name) for name in ("time", "date_order", "zone")}
    return given.model_copy(
        update=lists | clock | {"range": own.range, "screen": own.screen and given.screen}
    )


def _device(model: "Model", given: str | None, file: Path) -> str | None:
    from dsad.cli.devices import possible_names

    if given is not None and given not in model.devices:
        tell(
            f"Warning: the model knows no device {given!r}, so the shared model is "
            f"used.{suggest(given, model.devices)}"
        )
    return given or next((name for name in possible_names(file) if name in model.devices), None)


def _warn(model: "Model", table: "Table", blank_rows: list[int]) -> None:
    if model.schedule == "auto" and not model.converged:
        tell("Warning: this model did not converge")
    if model.missing_devices:
        tell(f"Warning: this model was fitted without {', '.join(model.missing_devices)}")
    for warning in table.warnings:
        tell(f"Warning: {warning}")
    if blank_rows:
        cause = "a feature is missing" + (" or has an unknown level" if model.levels else "")
        tell(
            f"Warning: no prediction for {len(blank_rows):,} of {table.rows:,} rows, where {cause} "
            f"(the first: {table.place(blank_rows[0])})"
        )
