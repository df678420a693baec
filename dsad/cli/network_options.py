"""What the commands that join, serve or query a network share: its config file and its credentials."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from dsad_service.network_config import read_config as read_config

TlsDir = Annotated[
    Path | None,
    typer.Option(
        "--tls-dir",
        envvar="DSAD_TLS_DIR",
        metavar="DIR",
        help="Mutual TLS: a folder with ca.crt, tls.crt and tls.key, as `dsad init` writes.",
    ),
]
Insecure = Annotated[
    bool,
    typer.Option(
        "--insecure", envvar="DSAD_INSECURE", help="Listen beyond loopback with no token and no TLS."
    ),
]
LogFormat = Annotated[Literal["text", "json"], typer.Option(help="Of the log, on standard error.")]
LogLevel = Annotated[
    Literal["debug", "info", "warning", "error"], typer.Option(help="The least that is logged.")
]
