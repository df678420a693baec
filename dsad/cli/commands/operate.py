"""The commands that operate a running agent. Each is a call or two of its REST API."""

import json
from typing import Annotated
from urllib.parse import urlencode

from dsad.cli.options import Json, TlsDir, argument, flag, switch
from dsad.cli.tables import table
from dsad.cli.terminal import printable, show
from dsad.client import Client
from dsad.report.contents import number
from dsad_errors import InputError

AgentUrl = Annotated[str, argument("URL", "Of an agent.")]
AgentUrls = Annotated[list[str], argument("URL...", "Of each agent that is meant.")]


def models(
    url: AgentUrl,
    version: Annotated[int | None, flag("N", "Print that model's JSON.")] = None,
    as_json: Json = False,
    tls_dir: TlsDir = None,
) -> None:
    """List the models that an agent keeps, or fetch one."""
    route = "/v1/models" if version is None else f"/v1/model?version={version}"
    answer = Client.to(url, tls_dir).call("GET", route)
    if as_json or version is not None:
        return show(json.dumps(answer, indent=2))
    rows = []
    for model in answer["models"]:
        model["pinned"] = model["version"] == answer["pinned"]
        notes = ", ".join(mark for mark in ("served", "pinned", "outdated") if model[mark])
        counts = (f"{model[key]:,}" for key in ("rows", "devices", "warnings"))
        published = f"{model['published_at']:.19}Z"
        rows.append([str(model["version"]), published, *counts, number(model["loss"]), notes])
    show(table(["version", "published", "rows", "devices", "warnings", "loss", "notes"], rows, "<<>>>><"))


def pin(
    urls: AgentUrls, version: Annotated[int, flag("N", "As `dsad models` lists it.")], tls_dir: TlsDir = None
) -> None:
    """Have agents serve one of their kept models, until `dsad unpin`. They go on fitting."""
    for url in urls:  # so that all are pinned or none
        Client.to(url, tls_dir).call("GET", f"/v1/model?version={version}")
    for url in urls:
        Client.to(url, tls_dir).call("PUT", "/v1/model/pin", {"version": version})
        show(printable(f"{url} serves model {version}"))


def unpin(urls: AgentUrls, tls_dir: TlsDir = None) -> None:
    """Have agents serve their latest model again."""
    for url in urls:
        Client.to(url, tls_dir).call("DELETE", "/v1/model/pin")
        show(printable(f"{url} serves its latest model"))


def delete(
    url: AgentUrl,
    start: Annotated[str | None, flag("TIME", "ISO 8601, or Unix seconds.", "--from")] = None,
    end: Annotated[str | None, flag("TIME", "Both ends are included.", "--to")] = None,
    undo: Annotated[bool, switch("--undo", "Bring back all that was deleted on this device.")] = False,
    tls_dir: TlsDir = None,
) -> None:
    """Take a span of one device's readings out of its fits."""
    if (start is None, end is None) != (undo, undo):
        raise InputError("give both --from and --to, or else --undo")
    route = "/v1/readings/deleted" if undo else f"/v1/readings?{urlencode({'from': start, 'to': end})}"
    answer = Client.to(url, tls_dir).call("DELETE", route)
    show(printable(f"{url} now goes without {answer['deleted']:,} of its rows"))


def sleep(
    url: AgentUrl,
    wake: Annotated[bool, switch("--wake", "Take part again. A restart or a new link does so too.")] = False,
    tls_dir: TlsDir = None,
) -> None:
    """Let the network go on at once without a device that is going to sleep."""
    answer = Client.to(url, tls_dir).call("DELETE" if wake else "PUT", "/v1/sleep")
    show(printable(f"{url} is {answer['status']}"))
