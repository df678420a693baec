"""The wheel gives a working `dsad` outside the checkout."""

import json
import subprocess
import sys
import sysconfig
import tomllib
import zipfile

from support.command import QUICK, environment
from support.outside import ROOT


def test_the_wheel_holds_every_file_and_runs(files, tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    sources = {
        path.relative_to((ROOT / package).parent).as_posix()
        for package in settings["targets"]["wheel"]["packages"]
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert sources <= set(archive.namelist())

    target = tmp_path / "installed"
    install = ["install", "--no-deps", "--no-index", "--no-compile", "--target", target, wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    # Without `site`, the libraries can be imported but the checkout's editable install cannot.
    command = [
        sys.executable,
        "-S",
        target / "bin" / "dsad",
        "fit",
        files[0],
        *QUICK,
        "--json",
        "--processes",
    ]
    variables = environment(PYTHONPATH=f"{target}:{sysconfig.get_path('purelib')}")
    done = subprocess.run(
        [*command, "--report", "page.html"], cwd=tmp_path, env=variables, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["fits"][0]["converged"]
    assert "function drawSeries" in (tmp_path / "page.html").read_text(encoding="utf-8")
