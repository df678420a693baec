"""What the commands that call an agent share."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dsad_errors import InputError
from dsad_service.devices import check_url

if TYPE_CHECKING:
    from dsad.client import Client

AgentUrl = Annotated[str, typer.Argument(metavar="URL", help="Of an agent.")]
AgentUrls = Annotated[list[str], typer.Argument(metavar="URL...", help="Of each agent that is meant.")]


def client_for(url: str, tls_dir: Path | None) -> "Client":
    from dsad.client import Client
    from dsad_service.security import operator_options

    address = check_url(url if "://" in url else f"{'https' if tls_dir else 'http'}://{url}")
    credentials = operator_options(tls_dir)
    return Client(address, credentials["headers"], credentials["ssl"] if tls_dir else None)


def call(url: str, tls_dir: Path | None, method: str, route: str, document: object = None) -> Any:
    """The JSON of a successful answer. Anything else raises `InputError`."""
    from dsad.client import NoAnswerError

    client = client_for(url, tls_dir)
    try:
        code, body = client.request(
            method, route, None if document is None else json.dumps(document).encode()
        )
        answer = json.loads(body)
        if code >= 300:
            raise InputError(f"{client.url} refuses: {answer['error']}")
    except NoAnswerError as error:
        raise InputError(f"cannot reach {client.url}: {error}") from None
    except (json.JSONDecodeError, UnicodeError, LookupError, TypeError):
        raise InputError(f"{client.url} answers, but not as a dsad agent does") from None
    return answer
