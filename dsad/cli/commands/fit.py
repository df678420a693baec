"""`dsad fit` and `dsad check`: one model from files on this machine, with one agent for each device."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated

from dsad.cli.options import TOPOLOGY, Given, Json, argument, flag, switch, with_flags
from dsad.cli.terminal import exit_on_sigterm, printable, progress_bar, show, tell
from dsad_errors import InputError
from dsad_errors.wording import listing
from dsad_model.settings import ModelConfig


@with_flags("given", ModelConfig, ModelConfig.model_fields.keys() - {"track", "false_alarms"})
def fit(
    files: Annotated[list[Path], argument("FILE", "One for each device, which is named after its stem.")],
    given: Given,
    device_column: Annotated[str | None, flag("COL", "This column names each row's device.")] = None,
    topology: Annotated[str | None, TOPOLOGY] = None,
    processes: Annotated[bool, switch("--processes", "One process for each agent, on loopback.")] = False,
    as_json: Json = False,
    out: Annotated[Path | None, flag("FILE", "Save the model JSON.")] = None,
    report: Annotated[Path | None, flag("FILE", "Save an HTML page with charts.")] = None,
) -> None:
    """Fit one model to the files of several devices. Only --target is required.

    Exit 0 on success, 2 for bad input, 3 if the fit did not converge.
    """
    config, topology = ModelConfig.parse(given), topology or "ring"
    _check_outputs({"--out": out, "--report": report}, [*files, Path(topology)])
    # Imported only now, so that --help and a faulty option are answered at once.
    from dsad.api.fitting import fit_model
    from dsad.cli import devices, edge_list, summary
    from dsad.model_files import save_model, write_file
    from dsad.report.excerpt import excerpts
    from dsad_readings.files.reader import sheets_among

    with exit_on_sigterm(), progress_bar() as update:
        tables = devices.read_tables(files, config, device_column, lambda at: update(f"reading {at}", None))
        update("starting the agents", None)
        model = fit_model(
            tables,
            edge_list.topology_edges(topology, list(tables)),
            config,
            processes=processes,
            on_status=lambda status: update(*summary.progress_of(status, config)),
        )
    if sheets := sheets_among(table.source for table in tables.values()):
        tell(f"Read: {listing(sheets, 5)}")
    summary.tell_about_data(model)
    shown = excerpts(model, tables, config) if report or model.horizon or not as_json else {}
    try:
        if out:
            save_model(model, out)
        if report:
            from dsad.report.page import report_page

            write_file(report, report_page(model, config.exact_tol, shown).encode(errors="backslashreplace"))
    finally:  # a disk that has filled up meanwhile must not cost the result
        show(model.to_json(indent=2) if as_json else summary.summary(model, shown))
    summary.require_convergence(model, config)


def check(
    files: Annotated[list[Path] | None, argument("[CONFIG.toml] [FILE]...", "The config, and data.")] = None,
    config: Annotated[Path | None, flag("FILE", "The config, if it is not named first.")] = None,
) -> None:
    """Try a config against data files, by fitting them here. No agent is touched.

    Exit 0 if it works, 2 if the config or a file is at fault, 3 if the fit did not converge.
    """
    from dsad.api.fitting import fit_model
    from dsad.cli import devices, summary
    from dsad_service.network_config import read_config

    paths = list(files or ())
    if paths and (config is None or paths[0].suffix == ".toml"):
        config = paths.pop(0)
    if config is None:
        raise InputError("name the config: dsad check network.toml FILE...")
    network = read_config(config)
    if not paths:
        return show(printable(f"{config} is well formed. Name data files to try its model."))
    tables = devices.read_tables(paths, network.model, None, lambda path: None)
    model = fit_model(tables, "ring", network.model, policy=network.network.policy)
    summary.tell_about_data(model)
    show(summary.summary(model, {}))
    summary.require_convergence(model, network.model)
    show(f"\n{printable(str(config))} works with these files.")


def _check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path]) -> None:
    """Find out before the fit whether each option's file can be saved, and replaces no other."""
    taken = {os.path.realpath(path): "an input file" for path in inputs}
    for option, path in outputs.items():
        if path is None:
            continue
        if (real := os.path.realpath(path)) in taken:
            raise InputError(f"{option}: {path} is also {taken[real]}")
        taken[real] = f"the file of {option}"
        try:
            if path.is_dir() or path.is_file():
                path.open("ab").close()
            if path.is_file() or not path.exists():
                tempfile.TemporaryFile(dir=os.path.dirname(real)).close()
        except OSError as error:
            raise InputError(f"{option}: cannot write {path}: {error.strerror}") from None
