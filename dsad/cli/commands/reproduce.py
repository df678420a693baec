"""`dsad reproduce`: the paper's experiment, as a figure and tables."""

import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsad.cli.tables import table
from dsad.cli.terminal import progress_bar, show, tell
from dsad_errors import InputError
from dsad_errors.limits import MAX_ROUNDS

if TYPE_CHECKING:
    from dsad.experiments.results import Results

PAPER_TRIALS = 100
MAX_TRIALS = 1_000
MAX_JOBS = 1_024


def command(
    trials: Annotated[
        int, typer.Option(help=f"Random networks to average. The paper has {PAPER_TRIALS}.")
    ] = 2,
    rounds: Annotated[int, typer.Option(help="Rounds of each method.")] = 5000,
    seed: Annotated[int, typer.Option(help="Names the series of trials.")] = 0,
    jobs: Annotated[int | None, typer.Option(help="Processes to use. By default, one per core.")] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write figure.png, curves.csv and results.json.")
    ] = Path("reproduction"),
    as_json: Annotated[
        bool, typer.Option("--json", envvar="DSAD_JSON", help="Print results.json instead of a table.")
    ] = False,
) -> None:
    """Run the paper's experiment: DSAD beside DSPQ, l1-dQR and the exact fit on pooled rows."""
    _require_range("--trials", trials, 1, MAX_TRIALS)
    _require_range("--rounds", rounds, 1, MAX_ROUNDS)
    _require_range("--seed", seed, 0, 2**63 - 1)
    _require_range("--jobs", jobs, 1, MAX_JOBS)
    if absent := [name for name in ("matplotlib", "scipy") if not find_spec(name)]:
        raise InputError(f"dsad reproduce needs {' and '.join(absent)}: pip install 'dsad[reproduce]'")
    _prepare(out)

    from dsad.experiments.figure import draw_figure
    from dsad.experiments.parallel import available_cores, run_trials
    from dsad.experiments.results import Results
    from dsad.model_files import write_file

    jobs = min(jobs or available_cores(), trials)
    tell(f"Running the paper's experiment: --trials {trials} --rounds {rounds} --seed {seed} --jobs {jobs}")
    with _progress() as report:
        results = Results.average(run_trials(trials, rounds, seed, jobs, report), rounds, seed)
    document = json.dumps(results.to_dict(), allow_nan=False)
    write_file(out / "results.json", f"{document}\n".encode())
    write_file(out / "curves.csv", results.to_csv().encode())
    write_file(out / "figure.png", draw_figure(results))
    show(document if as_json else _summary(results))
    tell(f"Wrote figure.png, curves.csv and results.json to {out}")
    if trials < PAPER_TRIALS:
        tell(f"For all the trials of the paper: dsad reproduce --trials {PAPER_TRIALS}")


def _require_range(option: str, value: int | None, least: int, most: int) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{option} must be from {least} to {most:,}, not {value}")


def _prepare(directory: Path) -> None:
    """Find out now, and not after the run, whether the results can be written."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError as error:
        raise InputError(f"--out: cannot use {directory} as a directory: {error.strerror}") from None


@contextmanager
def _progress() -> Iterator[Callable[[float], None]]:
    """A bar on a terminal; in a log, a line for each tenth."""
    tenths = 0

    def report(share: float) -> None:
        nonlocal tenths
        update(f"{share:.0%}", share)
        if not sys.stderr.isatty() and tenths < (reached := int(share * 10 + 1e-6)):
            tenths = reached
            tell(f"{tenths * 10}% done")

    with progress_bar() as update:
        yield report


def _summary(results: "Results") -> str:
    from dsad.experiments.results import decibels

    milestones = results.milestones
    rows = []
    for method in results.curves:
        errors = [f"{results.value(method, 'mse_db', number):.1f}" for number in milestones]
        recognition = results.value(method, "recognition", milestones[-1])
        spread = results.value(method, "network_mse", milestones[-1])
        rows.append([method, *errors, f"{recognition:.3f}", f"{decibels(spread):.1f}" if spread else "none"])
    header = ["Method", *(f"MSE at {number:,}" for number in milestones), "Recognition", "Network MSE"]
    stops = results.auto_rounds
    return (
        f"{table(header, rows)}\n\n"
        f"Both MSEs are in dB. The last two columns are at round {milestones[-1]:,}.\n"
        f"The auto schedule stopped by itself after {sum(stops) / len(stops):.0f} rounds on average, "
        f"{max(stops)} at most."
    )
