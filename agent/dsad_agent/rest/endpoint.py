"""One description of a route serves both the router and the OpenAPI document."""

import json
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NoReturn, TypeVar

from aiohttp import web
from pydantic import BaseModel, ConfigDict, ValidationError

from dsad_protocol.errors import InputError
from dsad_protocol.settings import describe

MAX_BODY_BYTES = 4 * 2**20

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
Parsed = TypeVar("Parsed", bound=BaseModel)


class Document(BaseModel):
    """The base of request and response bodies. Validators are built on first use, to start fast."""

    model_config = ConfigDict(frozen=True, defer_build=True)


@dataclass(frozen=True)
class Endpoint:
    method: Literal["GET", "POST"]
    path: str
    handler: Handler
    summary: str
    response: type[BaseModel] | None = None
    body: type[BaseModel] | None = None
    query: type[BaseModel] | None = None
    headers: type[BaseModel] | None = None
    status: int = 200
    # Other answers, and when. Those for a missing token or a bad body or query need no entry.
    errors: Mapping[int, str] = field(default_factory=dict)
    media_type: str = "application/json"
    public: bool = False  # answers without the token


class ApiError(Exception):
    """Ends a request with `{"error": reason}`. An `InputError` does the same, with status 422."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def reply(document: BaseModel | Mapping[str, Any], status: int = 200) -> web.Response:
    if isinstance(document, BaseModel):
        document = document.model_dump(mode="json", by_alias=True)
    return web.json_response(text=json.dumps(document, allow_nan=False), status=status)


async def read_json(request: web.Request) -> Any:
    """The body as JSON, whatever its declared type: `curl -d` declares a form."""
    too_large = ApiError(413, f"the body is larger than {MAX_BODY_BYTES // 2**20} MiB; send it in parts")
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise too_large
    try:
        return json.loads(await request.read(), parse_constant=_refuse_constant, object_pairs_hook=_object)
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except (ValueError, RecursionError) as error:
        raise ApiError(400, f"the body is not valid JSON: {error}") from None


async def read_body(request: web.Request, kind: type[Parsed]) -> Parsed:
    document = await read_json(request)
    if not isinstance(document, dict):
        raise InputError("the body must be a JSON object")
    return _validate(kind, document)


def read_query(request: web.Request, kind: type[Parsed]) -> Parsed:
    for name in request.query:
        if len(request.query.getall(name)) > 1:
            raise InputError(f"the query gives {name!r} twice")
    return _validate(kind, dict(request.query))


def _validate(kind: type[Parsed], values: dict[str, Any]) -> Parsed:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise InputError(describe(error)) from None


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a JSON number; write null for a missing value")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise ValueError(f"the key {key!r:.60} stands twice in one object")
        members[key] = value
    return members
