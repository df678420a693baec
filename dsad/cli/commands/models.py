"""`dsad models`: the models that an agent keeps."""

import json
from typing import Annotated

import typer

from dsad.cli import model_options as options
from dsad.cli.network_options import TlsDir
from dsad.cli.remote import AgentUrl, call
from dsad.cli.terminal import show


def command(
    url: AgentUrl,
    version: Annotated[int | None, typer.Option(metavar="N", help="Print that model's JSON.")] = None,
    as_json: options.Json = False,
    tls_dir: TlsDir = None,
) -> None:
    """List the models that an agent keeps, or fetch one."""
    from dsad.cli.tables import table
    from dsad.report.contents import number

    answer = call(url, tls_dir, "GET", "/v1/models" if version is None else f"/v1/model?version={version}")
    if as_json or version is not None:
        show(json.dumps(answer, indent=2))
        return
    rows = []
    for model in answer["models"]:
        marks = {
            "served": model["served"],
            "pinned": model["version"] == answer["pinned"],
            "outdated": model["outdated"],
        }
        counts = (f"{model[key]:,}" for key in ("rows", "devices", "warnings"))
        notes = ", ".join(mark for mark, holds in marks.items() if holds)
        rows.append(
            [str(model["version"]), f"{model['published_at']:.19}Z", *counts, number(model["loss"]), notes]
        )
    show(table(["version", "published", "rows", "devices", "warnings", "loss", "notes"], rows, "<<>>>><"))
