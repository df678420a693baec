"""The options that say what to fit. `dsad fit` and `dsad init` share them."""

import csv
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from dsad_model.settings import ModelConfig


def _variable(flag: str) -> str:
    return "DSAD_" + flag.removeprefix("--").replace("-", "_").upper()


def _option(flag: str, metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, envvar=_variable(flag), **more)


def _list_option(flag: str, metavar: str, text: str, has_brackets: bool = False) -> Any:
    """Comma-separated, and the flag may be repeated. A list with brackets is left for the config to split."""

    def split(given: list[str] | None) -> list[str] | None:
        # Typer cuts a variable at its spaces, but column names have spaces.
        whole = os.environ.get(_variable(flag), "")
        lists = [whole] if given == whole.split() else given
        return (lists if has_brackets else _items(lists)) if given and lists else None

    return _option(flag, metavar, text, callback=split)


def _items(lists: Iterable[str]) -> list[str]:
    """As in CSV, double quotes protect an item that holds a comma."""
    lines = (line for text in lists for line in text.splitlines())
    return [item.strip() for row in csv.reader(lines, skipinitialspace=True) for item in row if item.strip()]


# Values stay text here: ModelConfig holds the defaults and the checks, for flags and config files alike.
Text = str | None
Texts = list[str] | None
Target = Annotated[str, _option("--target", "COL", "The column to predict.")]
Features = Annotated[
    Texts, _list_option("--features", "A,B,...", "Columns to predict from. Default: the shared numeric ones.")
]
Terms = Annotated[
    Texts,
    _list_option(
        "--terms",
        "auto|TERM,...",
        "auto finds curves, products, lags and cycles. Or: s(X), X:Z, lag(X,3h), mean(X,24h), angle(X), "
        "cycle(day), category(X), device. Default: linear.",
        True,
    ),
]
Derive = Annotated[
    Texts, _list_option("--derive", "NAME=FORMULA", "A new feature, such as speed=hypot(U,V).", True)
]
Horizon = Annotated[
    Text, _option("--horizon", "TIME", "Forecast the target so much later: 1h, or 1h,6h,24h, or 1h..24h.")
]
Ahead = Annotated[
    Texts,
    _list_option("--ahead", "A,B,...", "Features that are known in advance, such as a weather forecast."),
]
Holidays = Annotated[
    Text, _option("--holidays", "CODE", "Public holidays of a country or region, as GB-ENG.")
]
NeighbourReadings = Annotated[
    bool,
    _option(
        "--neighbour-readings",
        "",
        "Let devices use their neighbours' readings. This SENDS the target's readings to direct neighbours.",
    ),
]
Keep = Annotated[Texts, _list_option("--keep", "A,B,...", "Features that are never penalised.")]
Weight = Annotated[Text, _option("--weight", "COL", "A column of row weights.")]
Tau = Annotated[Texts, _list_option("--tau", "T,...", "Quantile levels between 0 and 1. Default: 0.5.")]
PenaltyChoice = Annotated[Text, _option("--penalty", "mcp|scad|lasso|none", "Default: mcp.")]
Gamma = Annotated[Text, _option("--gamma", "G", "Concavity. Default: 2.4 for mcp, 3.7 for scad.")]
Lambda = Annotated[Text, _option("--lambda", "auto|X", "The penalty's strength. Default: auto, by BIC.")]
NoStandardize = Annotated[bool, _option("--no-standardize", "", "Penalise coefficients in their own units.")]
Schedule = Annotated[
    Text,
    _option("--schedule", "auto|paper", "Default: auto, which stops by itself. paper runs --max-rounds."),
]
Tol = Annotated[
    Text,
    _option(
        "--tol", "X", "The gap at which to stop. Default: 1e-6; with --terms, what the sampling error hides."
    ),
]
MaxRounds = Annotated[Text, _option("--max-rounds", "N", "Default: 2000.")]
Holdout = Annotated[
    Text,
    _option("--holdout", "SHARE", "Keep back this share of each device's latest rows, and score on them."),
]
Omega = Annotated[Text, _option("--omega", "X", "Paper schedule: how strongly neighbours must agree.")]
PaperC = Annotated[Text, _option("--c", "X", "Paper schedule: the constant c.")]
PaperD = Annotated[Text, _option("--d", "X", "Paper schedule: the constant d.")]
Beta = Annotated[Text, _option("--beta", "X", "Paper schedule: the constant beta.")]
NaValues = Annotated[
    Texts,
    _list_option("--na-values", "V,COL=V,...", "More markers of a missing value, as in --na-values=-200."),
]
Encoding = Annotated[Text, _option("--encoding", "NAME", "Of the files, such as cp1252. Default: detected.")]
Delimiter = Annotated[Text, _option("--delimiter", "CHAR", "Between cells. Default: detected.")]
Decimal = Annotated[Text, _option("--decimal", ".|,", "The decimal mark. Default: detected.")]
Sheet = Annotated[Text, _option("--sheet", "NAME", "Of a workbook. Default: the one with the columns.")]
Time = Annotated[
    Texts, _list_option("--time", "COL,...|none", "When each row was measured. Default: detected.")
]
DateOrderChoice = Annotated[
    Text, _option("--date-order", "dmy|mdy|ymd", "Of dates like 01/02/03. Default: detected.")
]
Zone = Annotated[
    Text, _option("--zone", "NAME|+HH:MM", "Of times that name none, such as Europe/Oslo. Default: UTC.")
]
Rename = Annotated[
    Texts,
    _list_option(
        "--rename", "PATTERN=NAME", "One name for columns that differ by device. * matches anything."
    ),
]
JoinWithin = Annotated[
    Text, _option("--join-within", "TIME", "How old a joined reading may be. Default: about one step.")
]
Range = Annotated[
    Texts,
    _list_option("--range", "COL=LOW..HIGH", "Values outside are missing. The target's bounds predictions."),
]
NoScreen = Annotated[bool, _option("--no-screen", "", "Keep values far outside the rest, with a warning.")]
Topology = Annotated[
    str,
    _option("--topology", "SHAPE|EDGES.csv", "ring, path, star, complete, or a file with one edge a line."),
]
Json = Annotated[bool, _option("--json", "", "Print JSON, not a table.")]


def model_config(options: Mapping[str, Any]) -> "ModelConfig":
    """The config from a command's parameters, which are named as its fields."""
    from dsad_model.settings import ModelConfig

    names = {*ModelConfig.model_fields, "no_standardize", "no_screen"}
    return ModelConfig.parse(
        {
            name.removesuffix("_"): value
            for name, value in options.items()
            if name in names and value is not None and (value is not False or name == "track")
        }
    )
