"""`dsad pin`: serve an earlier model."""

from typing import Annotated

import typer

from dsad.cli.network_options import TlsDir
from dsad.cli.remote import AgentUrls, call
from dsad.cli.terminal import printable, show


def command(
    urls: AgentUrls,
    version: Annotated[int, typer.Option(metavar="N", help="As `dsad models` lists it.")],
    tls_dir: TlsDir = None,
) -> None:
    """Have agents serve one of their kept models, until `dsad unpin`. They go on fitting."""
    for url in urls:  # so that all are pinned or none
        call(url, tls_dir, "GET", f"/v1/model?version={version}")
    for url in urls:
        call(url, tls_dir, "PUT", "/v1/model/pin", {"version": version})
        show(printable(f"{url} serves model {version}"))
