"""`dsad status`: the whole network, as any one agent sees it."""

import json
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from dsad.cli import model_options as options
from dsad.cli.network_options import TlsDir
from dsad.cli.remote import client_for
from dsad.cli.stopping import until_stopped
from dsad.cli.terminal import printable, show
from dsad_errors import InputError

if TYPE_CHECKING:
    from dsad.client import Client


def command(
    url: Annotated[str, typer.Argument(metavar="URL", help="Of any agent, or of the coordinator.")],
    watch: Annotated[bool, typer.Option("--watch", help="Keep it up to date, until Ctrl-C.")] = False,
    interval: Annotated[float, typer.Option(metavar="SECONDS", help="Between looks, with --watch.")] = 1.0,
    as_json: options.Json = False,
    tls_dir: TlsDir = None,
) -> None:
    """Show the whole network, as one of its agents sees it.

    The token comes from DSAD_TOKEN, or from the file that DSAD_TOKEN_FILE names.
    """
    from dsad.cli.network_view import look
    from dsad.client import NoAnswerError

    if not 0.1 <= interval <= 3600:
        raise InputError(f"--interval must be 0.1 to 3600 seconds, not {interval:g}")
    client = client_for(url, tls_dir)
    if watch:
        with until_stopped():
            _watch(lambda: _next_view(client, as_json), interval, redraw=sys.stdout.isatty() and not as_json)
        return
    try:
        view = look(client)
    except NoAnswerError as error:
        raise InputError(f"cannot reach {client.url}: {error}") from None
    show(json.dumps(view.document, indent=2) if as_json else view.text)


def _next_view(client: "Client", as_json: bool) -> str:
    """An agent that is down is news to show, not a reason to stop watching."""
    from dsad.cli.network_view import look
    from dsad.client import NoAnswerError

    try:
        view = look(client)
    except NoAnswerError as error:
        trouble = f"cannot reach {client.url}: {error}"
        return json.dumps({"error": trouble}) if as_json else printable(f"Waiting: {trouble}") + "\n"
    return json.dumps(view.document) if as_json else view.text + "\n"


def _watch(next_view: Callable[[], str], interval: float, redraw: bool) -> None:
    """On a terminal the view is redrawn in place. Elsewhere it is printed again when it changes."""
    if not redraw:
        _on_change(next_view, show, interval)
        return
    from rich.live import Live
    from rich.text import Text

    with Live() as screen:
        _on_change(next_view, lambda view: screen.update(Text(view)), interval)


def _on_change(next_view: Callable[[], str], draw: Callable[[str], None], interval: float) -> None:
    last = None
    while True:
        if (view := next_view()) != last:
            draw(last := view)
        time.sleep(interval)
