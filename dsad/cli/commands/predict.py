"""`dsad predict`: a saved model's quantiles for each row of a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsad.cli import model_options as options
from dsad.cli.terminal import standard_output, tell
from dsad_data.errors import InputError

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

    The output has one line for each row, and it is blank where a feature is missing.
    """
    import numpy as np

    from dsad.model_files import load_model
    from dsad_data.files import ReadOptions, read_table, write_csv
    from dsad_data.table.cleaning import screened
    from dsad_data.terms.design import feature_matrix

    model = load_model(model_file)
    config = _reading_options(model, options.model_config({**context.params, "target": model.target}))
    table = read_table(file, ReadOptions.for_prediction(model.columns, config))
    table = screened(table, config, model.markers).table
    x = feature_matrix(table, model.columns)
    try:
        quantiles = model.predict(x)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    _warn(model, table, np.flatnonzero(np.isnan(quantiles[:, 0])).tolist())
    with standard_output() as stream:
        write_csv(
            stream, [f"{model.target}_q{tau}" for tau in model.tau], (row.tolist() for row in quantiles)
        )


def _reading_options(model: "Model", given: "DataConfig") -> "DataConfig":
    """The model's, with those that are given for this file on top."""
    own = model.reading
    lists = {"na_values": (*own.na_values, *given.na_values), "rename": (*given.rename, *own.rename)}
    return given.model_copy(update=lists | {"range": own.range, "screen": own.screen and given.screen})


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
