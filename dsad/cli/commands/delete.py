"""`dsad delete`: take a span of bad readings out of a device's fits."""

from typing import Annotated
from urllib.parse import urlencode

import typer

from dsad.cli.network_options import TlsDir
from dsad.cli.remote import AgentUrl, call
from dsad.cli.terminal import printable, show
from dsad_errors import InputError


def command(
    url: AgentUrl,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="ISO 8601, or Unix seconds.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Both ends are included.")] = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="Bring back all that was deleted on this device.")
    ] = False,
    tls_dir: TlsDir = None,
) -> None:
    """Take a span of one device's readings out of its fits."""
    if (start is None, end is None) != (undo, undo):
        raise InputError("give both --from and --to, or else --undo")
    route = "/v1/readings/deleted" if undo else f"/v1/readings?{urlencode({'from': start, 'to': end})}"
    show(printable(f"{url} now goes without {call(url, tls_dir, 'DELETE', route)['deleted']:,} of its rows"))
