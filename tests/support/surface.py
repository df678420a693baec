"""Everything that a user's program can depend on, a line each. Run it to print the list."""

import inspect
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import dsad
from dsad_model.settings import ModelConfig
from dsad_service.network_config import NetworkSettings
from support.broker import Mosquitto
from support.cluster import Cluster


def flags():
    def help_of(*words):
        return subprocess.check_output([sys.executable, "-m", "dsad", *words, "--help"], text=True)

    for command in re.findall(r"^  (\w+)  ", help_of().partition("Commands:")[2], re.MULTILINE):
        for names in re.findall(r"^  (-.*?)(?:  |$)", help_of(command), re.MULTILINE):
            yield from (f"flag {command} {flag}" for flag in re.findall(r"--[\w-]+", names))


def config_keys():
    for table, settings in (("model", ModelConfig), ("network", NetworkSettings)):
        for name, field in settings.model_fields.items():
            yield f"config {table}.{field.alias or name}" + (
                "" if field.is_required() else f" = {field.default!r}"
            )


def signature(name, function):
    for at, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else at
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"python {name}({place}: {parameter.name}{default})"


def python_names():
    yield from (f"python dsad.{name}" for name in dsad.__all__)
    for name in ("fit_network", "load_model", "save_model", "DSADRegressor", "NetworkFit"):
        yield from signature(name, getattr(dsad, name))
    for owner in (dsad.DSADRegressor, dsad.Model):
        for name, member in vars(owner).items():
            if not name.startswith(("_", "model_", "set_")):
                yield f"python {owner.__name__}.{name}"
                if inspect.isfunction(member) or isinstance(member, classmethod):
                    yield from signature(f"{owner.__name__}.{name}", getattr(owner, name))
    x = np.random.default_rng(0).normal(size=(40, 2))
    yield from (
        f"python DSADRegressor.{name}"
        for name in vars(dsad.DSADRegressor().fit(x, x[:, 0] + x[:, 1] ** 2))
        if name[-1] == "_"
    )


def json_keys(schema, components, path):
    """By their path from a route, so that renaming a class changes nothing."""
    if "$ref" in schema:
        schema = components[schema["$ref"].rpartition("/")[2]]
    for name, part in schema.get("properties", {}).items():
        yield f"{path} {name}"
        yield from json_keys(part, components, f"{path} {name}")
    for part in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
        if isinstance(part, dict):
            yield from json_keys(part, components, path)


def routes_and_metrics(folder):
    with Mosquitto(folder) as broker, Cluster(folder, "ab", model={"tau": [0.1, 0.9]}) as cluster:
        cluster.start_all("--mqtt", broker.url)
        cluster.wait_for_model()
        agent = cluster["a"]
        agent.post("/v1/readings", {"rows": [{"x1": 0, "x2": 0, "x3": 0, "y": 1}]})
        cluster.wait_for_model(where=lambda model: model["rows"] == 121)
        metrics, api = agent.get("/metrics").body.decode(), agent.get("/openapi.json").json()
    for name, labels in re.findall(r"^(dsad_\w+)(\{.*\})?", metrics, re.MULTILINE):
        yield " ".join(["metric", name, *re.findall(r'(\w+)="', labels)])
    for path, operations in api["paths"].items():
        for method, operation in operations.items() if not path.startswith("/static/") else ():
            route = f"route {method.upper()} {path}"
            yield route
            yield from (f"{route} {each['in']} {each['name']}" for each in operation["parameters"])
            bodies = {
                "takes": operation.get("requestBody", {}),
                "gives": operation["responses"].get("200", {}),
            }
            for way, body in bodies.items():
                schema = body.get("content", {}).get("application/json", {}).get("schema", {})
                yield from json_keys(schema, api["components"]["schemas"], f"{route} {way}")


def surface(folder):
    return {*flags(), *config_keys(), *python_names(), *routes_and_metrics(folder)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(*sorted(surface(Path(scratch))), sep="\n")
