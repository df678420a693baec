"""`dsad sleep`: a device says that it is going to sleep."""

from typing import Annotated

import typer

from dsad.cli.network_options import TlsDir
from dsad.cli.remote import AgentUrl, call
from dsad.cli.terminal import printable, show


def command(
    url: AgentUrl,
    wake: Annotated[
        bool, typer.Option("--wake", help="Take part again. A restart or a new link does so too.")
    ] = False,
    tls_dir: TlsDir = None,
) -> None:
    """Let the network go on at once without a device that is going to sleep."""
    answer = call(url, tls_dir, "DELETE" if wake else "PUT", "/v1/sleep")
    show(printable(f"{url} is {answer['status']}"))
