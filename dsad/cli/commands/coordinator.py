"""`dsad coordinator`: hands out topology and hyperparameters."""

from pathlib import Path
from typing import Annotated

import typer

from dsad.cli.network_options import Insecure, LogFormat, LogLevel, TlsDir, read_config


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="network.toml. Read once, at the start.")],
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where agents register.")
    ] = "127.0.0.1:8100",
    tls_dir: TlsDir = None,
    insecure: Insecure = False,
    log_format: LogFormat = "text",
    log_level: LogLevel = "info",
) -> None:
    """Register agents, and tell each its neighbours and the hyperparameters.

    It never sees data or coefficients, and a running network does not need it. DSAD_TOKEN is the token.
    """
    import asyncio

    from dsad_coordinator.app import run
    from dsad_service.listen import Listen
    from dsad_service.logs import start_logging
    from dsad_service.security import Security

    security = Security.for_coordinator(tls_dir, insecure=insecure)
    start_logging(log_format, log_level, [security.token])
    asyncio.run(run(read_config(config), security, Listen.parse(listen)))
