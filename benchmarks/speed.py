"""Wall time of a fit, beside solvers that are given the pooled rows."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.linear_model import QuantileRegressor

from benchmarks.measuring import Bench, MissingError, Result, in_turns, ratios, sampled, timed
from benchmarks.problems import Network, paper, real_data, write_files
from dsad_model.document import Model
from dsad_solver.arrays import Array

_R_PACKAGE_IS_MISSING = 3


def whole_command(bench: Bench) -> Iterator[Result]:
    network = paper(0, penalty="lasso")
    tau, strength = network.config.tau[0], float(network.config.lambda_)
    with tempfile.TemporaryDirectory() as directory:
        edges = Path(directory, "edges.csv")
        edges.write_text("".join(f"{a},{b}\n" for a, b in network.edges))
        command = [sys.executable, "-m", "dsad", "fit", *write_files(network, Path(directory)).values()]
        command += [
            "--target=y",
            f"--tau={tau}",
            "--penalty=lasso",
            f"--lambda={strength}",
            "--no-standardize",
        ]
        command += [f"--topology={edges}", "--json"]

        def run() -> bytes:
            return subprocess.run(command, capture_output=True, check=True).stdout

        x, y = network.pooled(network.checked(Model.from_json(run())))
        contenders = {
            "`dsad fit`, start to exit": lambda: timed(run)[0],
            "scikit-learn": lambda: timed(lambda: QuantileRegressor(quantile=tau, alpha=strength).fit(x, y))[
                0
            ],
            "R conquer": lambda: _seconds_in_r("conquer", x, y, network),
        }
        seconds, skipped = in_turns(contenders, bench.repeats)
    yield from (sampled(f"Paper's experiment, lasso: {name}", each, " s") for name, each in seconds.items())
    yield from skipped
    ours = seconds["`dsad fit`, start to exit"]
    yield sampled("scikit-learn's time over dsad's", ratios(seconds["scikit-learn"], ours), "×")
    if "R conquer" in seconds:
        yield sampled("dsad's time over conquer's", ratios(ours, seconds["R conquer"]), "×")


def beijing(bench: Bench) -> Iterator[Result]:
    network = real_data("beijing")
    x, y = network.pooled(network.checked(network.fit()))
    standardised = (x - x.mean(axis=0)) / x.std(axis=0)
    contenders = {
        "dsad, one process": lambda: timed(network.fit)[0],
        "R quantreg": lambda: _seconds_in_r("quantreg", standardised, y, network),
    }
    seconds, skipped = in_turns(contenders, bench.repeats)
    yield from (
        sampled(f"Beijing, lasso, reading aside: {name}", each, " s") for name, each in seconds.items()
    )
    yield from skipped
    if "R quantreg" in seconds:
        yield sampled("dsad's time over quantreg's", ratios(*seconds.values()), "×")


def _seconds_in_r(package: str, x: Array, y: Array, network: Network) -> float:
    if shutil.which("Rscript") is None:
        raise MissingError("R is not installed")
    with tempfile.NamedTemporaryFile() as file:
        np.vstack([x.T, y]).tofile(file.name)
        script = Path(__file__).with_name("peers") / "pooled.R"
        arguments = [package, file.name, len(y), network.config.tau[0], network.config.lambda_]
        done = subprocess.run(["Rscript", script, *map(str, arguments)], capture_output=True, check=False)
    if done.returncode == _R_PACKAGE_IS_MISSING:
        raise MissingError(f"Debian's r-cran-{package} is not installed")
    done.check_returncode()
    return float(done.stdout)
