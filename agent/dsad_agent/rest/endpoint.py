"""One description of a route serves both the router and the OpenAPI document."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ValidationError

from dsad_errors import InputError
from dsad_errors.validation import describe

Query = TypeVar("Query", bound=BaseModel)


@dataclass(frozen=True)
class Endpoint:
    method: Literal["GET", "POST", "PUT", "DELETE"]
    path: str
    handler: Handler
    summary: str
    response: type[BaseModel] | None = None
    body: type[BaseModel] | None = None
    query: type[BaseModel] | None = None
    headers: type[BaseModel] | None = None
    status: int = 200
    # Other answers, and when. Those for missing credentials or a bad body or query need no entry.
    errors: Mapping[int, str] = field(default_factory=dict)
    media_type: str = "application/json"
    public: bool = False  # answers without credentials


def reply(document: BaseModel | Mapping[str, Any], status: int = 200) -> web.Response:
    if isinstance(document, BaseModel):
        document = document.model_dump(mode="json", by_alias=True)
    return web.json_response(text=json.dumps(document, allow_nan=False), status=status)


def read_query(request: web.Request, kind: type[Query], only_known: bool = False) -> Query:
    for name in request.query:
        if len(request.query.getall(name)) > 1:
            raise InputError(f"the query gives {name!r} twice")
    try:
        return kind.model_validate(
            {key: value for key, value in request.query.items() if key in kind.model_fields or not only_known}
        )
    except ValidationError as error:
        raise InputError(describe(error)) from None
