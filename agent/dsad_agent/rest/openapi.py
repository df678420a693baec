"""The OpenAPI 3.1 document, built from the endpoints and their pydantic models."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, Literal

from pydantic import BaseModel
from pydantic.json_schema import JsonSchemaMode, models_json_schema

from dsad_agent.rest.documents import Error
from dsad_agent.rest.endpoint import Endpoint

JsonObject = dict[str, Any]
References = dict[tuple[Any, JsonSchemaMode], JsonObject]  # by model and mode

CREDENTIAL_ERRORS = {
    401: "The token or the client certificate is missing or wrong",
    403: "The request comes from a web page of another origin",
}
BAD_INPUT = {400: "The request is at fault"}
BODY_ERRORS = BAD_INPUT | {408: "The body came too slowly", 413: "The body is too large"}


def describe_api(endpoints: Iterable[Endpoint], version: str, *, needs_token: bool) -> JsonObject:
    endpoints = list(endpoints)
    references, schemas = models_json_schema(
        list(dict.fromkeys(_models(endpoints))), ref_template="#/components/schemas/{model}"
    )
    paths: dict[str, JsonObject] = {}
    for endpoint in endpoints:
        operation = _operation(endpoint, references)
        if needs_token and not endpoint.public:
            operation["security"] = [{"token": []}]
        paths.setdefault(endpoint.path, {})[endpoint.method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {"title": "dsad agent", "version": version},
        "paths": paths,
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _models(endpoints: Iterable[Endpoint]) -> Iterator[tuple[type[BaseModel], JsonSchemaMode]]:
    yield Error, "serialization"
    for endpoint in endpoints:
        if endpoint.body:
            yield endpoint.body, "validation"
        if endpoint.response:
            yield endpoint.response, "serialization"


def _operation(endpoint: Endpoint, references: References) -> JsonObject:
    operation: JsonObject = {
        "operationId": "_".join([endpoint.method.lower(), *re.findall(r"[a-z0-9]+", endpoint.path)]),
        "summary": endpoint.summary,
        "parameters": [
            *(_in_path(name) for name in re.findall(r"{(\w+)}", endpoint.path)),
            *_parameters(endpoint.query, "query"),
            *_parameters(endpoint.headers, "header"),
        ],
        "responses": _responses(endpoint, references),
    }
    if endpoint.body:
        schema = references[endpoint.body, "validation"]
        operation["requestBody"] = {"required": True, "content": {"application/json": {"schema": schema}}}
    return operation


def _in_path(name: str) -> JsonObject:
    return {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}


def _parameters(model: type[BaseModel] | None, place: Literal["query", "header"]) -> Iterator[JsonObject]:
    schema = model.model_json_schema() if model else {}
    for name, field in schema.get("properties", {}).items():
        # A parameter may be left out, but text cannot be null.
        (kind,) = (option for option in field.get("anyOf", [field]) if option.get("type") != "null")
        yield {"name": name, "in": place, "required": name in schema.get("required", ()), "schema": kind}


def _responses(endpoint: Endpoint, references: References) -> JsonObject:
    success = {"schema": references[endpoint.response, "serialization"]} if endpoint.response else {}
    responses: JsonObject = {
        str(endpoint.status): {"description": endpoint.summary, "content": {endpoint.media_type: success}}
    }
    errors = {} if endpoint.public else dict(CREDENTIAL_ERRORS)
    if endpoint.body:
        errors |= BODY_ERRORS
    elif endpoint.query or endpoint.headers:
        errors |= BAD_INPUT
    for status, meaning in sorted((errors | dict(endpoint.errors)).items()):
        responses[str(status)] = {"description": meaning}
        if status >= 400:
            schema = references[Error, "serialization"]
            responses[str(status)]["content"] = {"application/json": {"schema": schema}}
    return responses
