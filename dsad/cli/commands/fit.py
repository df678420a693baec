"""`dsad fit`: one model from files on this machine, with one agent for each device."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsad.cli import model_options as options
from dsad.cli.outputs import check_outputs
from dsad.cli.progress import progress_bar
from dsad.cli.stopping import exit_on_sigterm
from dsad.cli.terminal import show, tell

if TYPE_CHECKING:
    from dsad.cli.summary import FitStatus
    from dsad.report.excerpt import Excerpt
    from dsad_model.document import Model
    from dsad_model.settings import ModelConfig
    from dsad_readings.table.table import Table

_MOST_EXCERPTS = 30


def command(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="One for each device, which is named after its stem."),
    ],
    target: options.Target,
    features: options.Features = None,
    terms: options.Terms = None,
    horizon: options.Horizon = None,
    ahead: options.Ahead = None,
    holidays: options.Holidays = None,
    neighbour_readings: options.NeighbourReadings = False,
    derive: options.Derive = None,
    tau: options.Tau = None,
    penalty: options.PenaltyChoice = None,
    gamma: options.Gamma = None,
    lambda_: options.Lambda = None,
    keep: options.Keep = None,
    weight: options.Weight = None,
    no_standardize: options.NoStandardize = False,
    holdout: options.Holdout = None,
    as_json: options.Json = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the model JSON.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save an HTML page with charts.")
    ] = None,
    device_column: Annotated[
        str | None, typer.Option(metavar="COL", help="This column names each row's device.")
    ] = None,
    na_values: options.NaValues = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    time: options.Time = None,
    date_order: options.DateOrderChoice = None,
    zone: options.Zone = None,
    rename: options.Rename = None,
    join_within: options.JoinWithin = None,
    range: options.Range = None,
    no_screen: options.NoScreen = False,
    topology: options.Topology = "ring",
    processes: Annotated[
        bool, typer.Option("--processes", help="One process for each agent, over WebSockets on loopback.")
    ] = False,
    schedule: options.Schedule = None,
    tol: options.Tol = None,
    max_rounds: options.MaxRounds = None,
    omega: options.Omega = None,
    c: options.PaperC = None,
    d: options.PaperD = None,
    beta: options.Beta = None,
) -> None:
    """Fit one model to the files of several devices.

    Exit 0 on success, 2 for bad input, 3 if the fit did not converge.
    """
    config = options.model_config(context.params)
    check_outputs({"--out": out, "--report": report}, [*files, Path(topology)])

    from dsad.cli import summary
    from dsad.cli.devices import read_tables
    from dsad.cli.edge_list import topology_edges
    from dsad.report.excerpt import excerpt
    from dsad_errors.wording import listing
    from dsad_readings.files.source import sheets_among

    with exit_on_sigterm(), progress_bar() as update:
        tables = read_tables(files, config, device_column, lambda path: update(f"reading {path}", None))
        edges = topology_edges(topology, list(tables))
        update("starting the agents", None)
        fit = _fit_in_processes if processes else _fit_here
        model = fit(tables, edges, config, lambda status: update(*summary.progress_of(status, config)))
    if sheets := sheets_among(table.source for table in tables.values()):
        tell(f"Read: {listing(sheets, 5)}")
    summary.tell_about_data(model)
    shown = list(tables)[:_MOST_EXCERPTS] if model.expansion and (report or model.horizon) else []
    excerpts = {name: found for name in shown if (found := excerpt(model, tables[name], name, config))}
    try:
        _save(model, config, out, report, excerpts)
    finally:  # a disk that has filled up meanwhile must not cost the result
        show(model.to_json(indent=2) if as_json else summary.summary(model, excerpts))
    summary.require_convergence(model, config)


def _fit_here(
    tables: Mapping[str, "Table"],
    edges: Sequence[tuple[str, str]],
    config: "ModelConfig",
    on_status: Callable[["FitStatus"], None],
) -> "Model":
    from dsad.simulator import simulate

    return simulate(tables, edges, config, on_status=on_status)


def _fit_in_processes(
    tables: Mapping[str, "Table"],
    edges: Sequence[tuple[str, str]],
    config: "ModelConfig",
    on_status: Callable[["FitStatus"], None],
) -> "Model":
    from dsad.blends import with_blends
    from dsad.launcher import LocalNetwork

    with LocalNetwork() as network:
        network.start(tables, edges, config)
        return with_blends(network.wait_for_model(on_status), tables, edges, config)


def _save(
    model: "Model",
    config: "ModelConfig",
    out: Path | None,
    report: Path | None,
    excerpts: Mapping[str, "Excerpt"],
) -> None:
    if out:
        from dsad.model_files import save_model

        save_model(model, out)
    if report:
        from dsad.model_files import write_file
        from dsad.report.page import report_page

        write_file(report, report_page(model, config.exact_tol, excerpts).encode(errors="backslashreplace"))
