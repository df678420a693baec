"""JSON in and out: every refusal is `{"error": reason}`."""

import asyncio
import json
import logging
from collections import Counter
from collections.abc import Mapping
from typing import Any, NoReturn, TypeVar

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ValidationError

from dsad_errors import InputError
from dsad_errors.validation import describe

MAX_BODY_BYTES = 8 * 2**20
BODY_TIMEOUT = 60.0

Body = TypeVar("Body", bound=BaseModel)
log = logging.getLogger(__name__)


class Refusal(Exception):
    """Raised in a handler to answer with this status and reason."""

    def __init__(self, status: int, reason: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(reason)
        self.status = status
        self.headers = headers


def error_response(status: int, reason: str, headers: Mapping[str, str] | None = None) -> web.Response:
    return web.json_response({"error": reason}, status=status, headers=headers)


@web.middleware
async def json_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Refusal as refusal:
        return error_response(refusal.status, str(refusal), refusal.headers)
    except InputError as error:
        return error_response(400, str(error))
    except web.HTTPNotFound:
        return error_response(404, f"there is no route {request.path!r:.80}")
    except web.HTTPMethodNotAllowed as error:
        allowed = error.headers["Allow"]
        return error_response(405, f"this route takes {allowed}, not {request.method}", {"Allow": allowed})
    except web.HTTPError as error:
        return error_response(error.status, error.text or error.reason)
    except (web.HTTPException, ConnectionError):
        raise
    except Exception:
        log.exception("%s %r failed", request.method, request.path)
        return error_response(500, "internal error; the service's log has the cause")


async def read_body(request: web.Request) -> bytes:
    too_large = Refusal(413, f"the body is larger than the limit of {request.client_max_size:,} bytes")
    if (request.content_length or 0) > request.client_max_size:
        raise too_large
    try:
        async with asyncio.timeout(BODY_TIMEOUT):
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except TimeoutError:
        raise Refusal(408, f"the body did not arrive within {BODY_TIMEOUT:g} s") from None
    except (web.RequestPayloadError, HttpProcessingError):
        raise InputError("the body is not encoded as its headers say") from None
    except ConnectionError:
        raise InputError("the connection closed before the body was complete") from None


async def read_json(request: web.Request) -> Any:
    """The body as JSON, whatever its Content-Type says: `curl -d` sends the wrong one."""
    return parse_json(await read_body(request))


def parse_json(data: bytes, what: str = "the body") -> Any:
    """Strict JSON: NaN and a key given twice, which `json` would accept, are refused."""

    def refuse_constant(name: str) -> NoReturn:
        raise InputError(f"{what} is not JSON: it holds {name}; write null for a missing value")

    def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{what} gives {repeated!r:.60} twice in one object")
        return members

    try:
        return json.loads(data, parse_constant=refuse_constant, object_pairs_hook=unique_keys)
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{what} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{what} is not JSON: {error}") from None


async def read_model(request: web.Request, model: type[Body]) -> Body:
    try:
        return model.model_validate(await read_json(request))
    except ValidationError as error:
        raise InputError(describe(error)) from None
