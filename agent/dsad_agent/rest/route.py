"""A route is described once, at its handler. The router and the OpenAPI document are built from that."""

import inspect
import json
import re
from collections.abc import Awaitable, Callable, Container, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, Literal, TypeVar

from aiohttp import web
from pydantic import BaseModel, ValidationError
from pydantic.json_schema import JsonSchemaMode, models_json_schema

from dsad_agent.readings.store import StoreError
from dsad_agent.rest.documents import Error
from dsad_errors import InputError
from dsad_errors.validation import describe
from dsad_service.replies import Refusal

Handler = Callable[..., Awaitable[BaseModel | Mapping[str, Any] | web.Response]]
AnyHandler = TypeVar("AnyHandler", bound=Handler)
Query = TypeVar("Query", bound=BaseModel)

DISK_FULL = {507: "The disk is full"}
_CREDENTIAL_ERRORS = {
    401: "The token or the client certificate is missing or wrong",
    403: "The request comes from a web page of another origin",
}
_BODY_ERRORS = {408: "The body came too slowly", 413: "The body is too large"}


@dataclass(frozen=True, eq=False)
class Route:
    """Decorates the method that answers it. That method's docstring is its summary."""

    method: Literal["GET", "POST", "PUT", "DELETE"]
    path: str
    response: type[BaseModel] | None = None
    errors: Mapping[int, str] = field(default_factory=dict)  # beside those for credentials and bad input
    body: type[BaseModel] | None = None
    query: type[BaseModel] | None = None
    headers: type[BaseModel] | None = None
    status: int = 200
    media_type: str = "application/json"
    public: bool = False  # answers without credentials

    def __call__(self, handler: AnyHandler) -> AnyHandler:
        handler.__dict__["route"] = self
        return handler

    def served_by(self, handler: Handler) -> web.RouteDef:
        async def answer(request: web.Request) -> web.Response:
            try:
                found = await handler(request)
            except StoreError as error:
                raise Refusal(507, str(error)) from None
            return found if isinstance(found, web.Response) else reply(found, self.status)

        return web.route(self.method, self.path, answer)


def routes_of(*owners: object) -> dict[Route, Handler]:
    methods = (method for owner in owners for _, method in inspect.getmembers(owner, inspect.ismethod))
    return {vars(method)["route"]: method for method in methods if "route" in vars(method)}


def reply(document: BaseModel | Mapping[str, Any], status: int = 200) -> web.Response:
    if isinstance(document, BaseModel):
        document = document.model_dump(mode="json", by_alias=True)
    return web.json_response(text=json.dumps(document, allow_nan=False), status=status)


def read_query(request: web.Request, kind: type[Query], lists: Container[str] = ()) -> Query:
    """Unknown keys are ignored, as callers use them to get past caches. `lists` may be repeated."""
    if repeated := [
        name for name in request.query if len(request.query.getall(name)) > 1 and name not in lists
    ]:
        raise InputError(f"the query gives {repeated[0]!r} twice")
    try:
        return kind.model_validate({name: ",".join(request.query.getall(name)) for name in request.query})
    except ValidationError as error:
        raise InputError(describe(error)) from None


def openapi(routes: Mapping[Route, Handler], needs_token: bool) -> dict[str, Any]:
    models: list[tuple[type[BaseModel], JsonSchemaMode]] = [(Error, "serialization")]
    models += [(route.response, "serialization") for route in routes if route.response]
    models += [(route.body, "validation") for route in routes if route.body]
    references, schemas = models_json_schema(models, ref_template="#/components/schemas/{model}")

    def content(model: type[BaseModel], mode: JsonSchemaMode = "serialization") -> dict[str, Any]:
        return {"application/json": {"schema": references[model, mode]}}

    paths: dict[str, dict[str, Any]] = {}
    for route, handler in sorted(routes.items(), key=lambda each: each[0].path):
        answer = content(route.response) if route.response else {route.media_type: {}}
        responses = {str(route.status): {"description": handler.__doc__, "content": answer}}
        errors = {400: "The request is at fault"} if route.body or route.query or route.headers else {}
        errors |= ({} if route.public else _CREDENTIAL_ERRORS) | (_BODY_ERRORS if route.body else {})
        for status, meaning in sorted({**errors, **route.errors}.items()):
            responses[str(status)] = {
                "description": meaning,
                "content": content(Error) if status >= 400 else {},
            }
        operation: dict[str, Any] = {
            "operationId": "_".join([route.method.lower(), *re.findall(r"[a-z0-9]+", route.path)]),
            "summary": handler.__doc__,
            "parameters": list(_parameters(route)),
            "responses": responses,
        }
        if route.body:
            operation["requestBody"] = {"required": True, "content": content(route.body, "validation")}
        if needs_token and not route.public:
            operation["security"] = [{"token": []}]
        paths.setdefault(route.path, {})[route.method.lower()] = operation
    token = {"token": {"type": "http", "scheme": "bearer"}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "dsad agent", "version": version("dsad")},
        "paths": paths,
        "components": {"schemas": schemas["$defs"], "securitySchemes": token},
    }


def _parameters(route: Route) -> Iterator[dict[str, Any]]:
    for name in re.findall(r"{(\w+)}", route.path):
        yield {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
    for place, model in (("query", route.query), ("header", route.headers)):
        schema = model.model_json_schema() if model else {}
        for name, kinds in schema.get("properties", {}).items():
            # A parameter may be left out, but text cannot be null.
            (kind,) = (each for each in kinds.get("anyOf", [kinds]) if each.get("type") != "null")
            yield {"name": name, "in": place, "required": name in schema.get("required", ()), "schema": kind}
