"""The options that say what to fit. `dsad fit` and `dsad init` share them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from dsad_protocol.model_config import ModelConfig


def _option(flag: str, metavar: str, text: str) -> Any:
    variable = "DSAD_" + flag.removeprefix("--").replace("-", "_").upper()
    return typer.Option(flag, metavar=metavar, help=text, envvar=variable, show_envvar=False)


# Values stay text here: ModelConfig holds the defaults and the checks, for flags and config files alike.
Text = str | None
Texts = list[str] | None
Target = Annotated[str, _option("--target", "COL", "The column to predict.")]
Features = Annotated[
    Texts, _option("--features", "A,B,...", "Columns to predict from. Default: the shared numeric ones.")
]
Keep = Annotated[Texts, _option("--keep", "A,B,...", "Features that are never penalised.")]
Weight = Annotated[Text, _option("--weight", "COL", "A column of row weights.")]
Tau = Annotated[Texts, _option("--tau", "T,...", "Quantile levels between 0 and 1. Default: 0.5.")]
Penalty = Annotated[Text, _option("--penalty", "mcp|scad|lasso|none", "Default: mcp.")]
Gamma = Annotated[Text, _option("--gamma", "G", "Concavity. Default: 2.4 for mcp, 3.7 for scad.")]
Lambda = Annotated[Text, _option("--lambda", "auto|X", "The penalty's strength. Default: auto, by BIC.")]
NoStandardize = Annotated[bool, _option("--no-standardize", "", "Penalise coefficients in their own units.")]
Schedule = Annotated[
    Text, _option("--schedule", "auto|paper", "Default: auto, which stops by itself. paper runs --max-rounds.")
]
Tol = Annotated[Text, _option("--tol", "X", "The gap at which to stop. Default: 1e-6.")]
MaxRounds = Annotated[Text, _option("--max-rounds", "N", "Default: 2000.")]
Holdout = Annotated[
    Text, _option("--holdout", "SHARE", "Keep back this share of each device's last rows, and score on them.")
]
Omega = Annotated[Text, _option("--omega", "X", "Paper schedule: how strongly neighbours must agree.")]
PaperC = Annotated[Text, _option("--c", "X", "Paper schedule: the constant c.")]
PaperD = Annotated[Text, _option("--d", "X", "Paper schedule: the constant d.")]
Beta = Annotated[Text, _option("--beta", "X", "Paper schedule: the constant beta.")]
NaValues = Annotated[
    Texts, _option("--na-values", "V,COL=V,...", "More markers of a missing value, as in --na-values=-200.")
]
Encoding = Annotated[Text, _option("--encoding", "NAME", "Of the files, such as cp1252. Default: detected.")]
Delimiter = Annotated[Text, _option("--delimiter", "CHAR", "Between cells. Default: detected.")]
Decimal = Annotated[Text, _option("--decimal", ".|,", "The decimal mark. Default: detected.")]
Topology = Annotated[
    str, _option("--topology", "SHAPE|EDGES.csv", "ring, path, star, complete, or a file with one edge a line.")
]


def model_config(options: Mapping[str, Any]) -> "ModelConfig":
    """The config from a command's parameters, named as its fields. A repeated flag adds to its list."""
    from dsad_protocol.model_config import ModelConfig

    names = {*ModelConfig.model_fields, "no_standardize"}
    return ModelConfig.parse(
        {
            name.removesuffix("_"): ",".join(value) if isinstance(value, list | tuple) else value
            for name, value in options.items()
            if name in names and value not in (None, False, (), [])
        }
    )
