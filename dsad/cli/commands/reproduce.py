"""`dsad reproduce`: the paper's experiment, as a figure and tables."""

import json
import math
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from joblib import cpu_count, parallel_config

from dsad.cli.tables import table
from dsad.cli.terminal import progress_bar, show, tell
from dsad.experiments.trial import PAPER, Setup, draw_trial
from dsad_errors import InputError
from dsad_errors.limits import MAX_ROUNDS

PAPER_TRIALS = 100
MOST_DEVICES = 300
DASK_TIMEOUT = 10  # seconds


def command(
    trials: Annotated[
        int, typer.Option(min=1, max=1_000, help=f"Random networks to average. The paper has {PAPER_TRIALS}.")
    ] = 2,
    rounds: Annotated[int, typer.Option(min=1, max=MAX_ROUNDS, help="Rounds of each method.")] = 5000,
    seed: Annotated[int, typer.Option(min=0, help="Names the series of trials.")] = 0,
    tau: Annotated[float, typer.Option(metavar="T", help="The quantile level.")] = PAPER.tau,
    lambda_: Annotated[
        float, typer.Option("--lambda", metavar="X", help="The penalties' strength.")
    ] = PAPER.lambda_,
    devices: Annotated[
        int, typer.Option(min=2, max=MOST_DEVICES, help="On a square of side 2.5, each with 500 rows.")
    ] = PAPER.devices,
    radio_range: Annotated[
        float, typer.Option(metavar="X", help="Devices this near are linked.")
    ] = PAPER.radio_range,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=1_024, help="Processes. Default: one a core.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write figure.png, curves.csv and results.json.")
    ] = Path("reproduction"),
    as_json: Annotated[bool, typer.Option("--json", help="Print results.json instead of a table.")] = False,
) -> None:
    """Run the paper's experiment: DSAD beside DSPQ, l1-dQR and the exact fit on pooled rows."""
    if not find_spec("matplotlib"):
        raise InputError("dsad reproduce needs matplotlib: pip install 'dsad[reproduce]'")
    if not 0 < tau < 1:
        raise InputError(f"--tau must lie strictly between 0 and 1, not {tau:g}")
    for name, value in (("lambda", lambda_), ("radio-range", radio_range)):
        if not 0 < value < math.inf:
            raise InputError(f"--{name} must be a number above 0, not {value:g}")
    if dask and jobs:
        raise InputError("--jobs cannot be combined with --dask, which uses all of its workers")
    setup = Setup(tau, lambda_, devices, radio_range)
    draw_trial(0, seed, setup)  # raises if the range is too short
    _prepare(out)

    from dsad.experiments.methods import METHODS, run_trials
    from dsad.experiments.results import as_csv, averaged, draw_figure
    from dsad.model_files import write_file

    runs, total = [], trials * len(METHODS)
    jobs = min(jobs or cpu_count(), total)
    place = f"--dask {dask}" if dask else f"--jobs {jobs}"
    tell(f"Running the paper's experiment: --trials {trials} --rounds {rounds} --seed {seed} {place}")
    with _on_cluster(dask) if dask else nullcontext(), progress_bar() as update:
        for done, run in enumerate(run_trials(setup, trials, seed, rounds, -1 if dask else jobs), 1):
            runs.append(run)
            update(f"{done / total:.0%}", done / total)
            if not sys.stderr.isatty() and 10 * done // total > 10 * (done - 1) // total:
                tell(f"{10 * done // total * 10}% done")
    results = averaged(runs, setup, seed, rounds)
    document = json.dumps(results, allow_nan=False)
    write_file(out / "results.json", f"{document}\n".encode())
    write_file(out / "curves.csv", as_csv(results).encode())
    write_file(out / "figure.png", draw_figure(results))
    show(document if as_json else _summary(results))
    tell(f"Wrote figure.png, curves.csv and results.json to {out}")
    if trials < PAPER_TRIALS and setup == PAPER:
        tell(f"For all the trials of the paper: dsad reproduce --trials {PAPER_TRIALS}")


@contextmanager
def _on_cluster(address: str) -> Iterator[None]:
    if not find_spec("distributed"):
        raise InputError("--dask needs Dask's client: pip install distributed")
    from distributed import Client

    try:
        client = Client(address, timeout=DASK_TIMEOUT)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"--dask: no scheduler answers at {address}: {error}") from None
    with client, parallel_config(backend="dask"):
        yield


def _prepare(directory: Path) -> None:
    """Find out now, and not after the run, whether the results can be written."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError as error:
        raise InputError(f"--out: cannot use {directory} as a directory: {error.strerror}") from None


def _summary(results: dict[str, Any]) -> str:
    from dsad.experiments.results import decibels

    last, stops, rows = results["rounds"][-1], results["auto_rounds"], []
    for method, metrics in results["summary"].items():
        errors = [f"{error:.1f}" for error in metrics["mse_db"].values()]
        recognition, spread = metrics["recognition"][str(last)], metrics["network_mse"][str(last)]
        rows.append([method, *errors, f"{recognition:.3f}", f"{decibels(spread):.1f}" if spread else "none"])
    milestones = [f"MSE at {int(number):,}" for number in results["summary"]["pooled"]["mse"]]
    return (
        f"{table(['Method', *milestones, 'Recognition', 'Network MSE'], rows)}\n\n"
        f"Both MSEs are in dB. The last two columns are at round {last:,}.\n"
        f"The auto schedule stopped by itself after {sum(stops) / len(stops):.0f} rounds on average, "
        f"{max(stops)} at most."
    )
