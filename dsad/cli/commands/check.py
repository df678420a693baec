"""`dsad check`: try a config before a network gets it."""

from pathlib import Path
from typing import Annotated

import typer

from dsad.cli.network_options import read_config
from dsad.cli.terminal import printable, show
from dsad_errors import InputError


def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[CONFIG.toml] [FILE]...", help="The config, and data of some devices."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The config, if it is not named first.")
    ] = None,
) -> None:
    """Try a config against data files, by fitting them here. No agent is touched.

    Exit 0 if it works, 2 if the config or a file is at fault, 3 if the fit did not converge.
    """
    from dsad.cli import summary
    from dsad.cli.devices import read_tables
    from dsad.simulator import simulate
    from dsad_service.topology import shape_edges

    paths = list(files or ())
    if paths and (config is None or paths[0].suffix == ".toml"):
        config = paths.pop(0)
    if config is None:
        raise InputError("name the config: dsad check network.toml FILE...")
    network = read_config(config)
    if not paths:
        show(printable(f"{config} is well formed. Name data files to try its model."))
        return
    tables = read_tables(paths, network.model, None, lambda path: None)
    model = simulate(tables, shape_edges("ring", list(tables)), network.model, policy=network.network.policy)
    summary.tell_about_data(model)
    show(summary.summary(model, {}))
    summary.require_convergence(model, network.model)
    show(f"\n{printable(str(config))} works with these files.")
