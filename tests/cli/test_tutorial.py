"""The tutorial's commands run on the published files, and print what it shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.outside import ROOT, shared

NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")


def steps():
    """Each command with the lines below it. A line of `…` stands for lines that are left out."""
    for block in re.findall(r"```text\n(\$ .*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL):
        for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
            command, *lines = step.splitlines()
            yield command, [line for line in lines if line.strip() not in ("", "…")]


def matches(shown, printed):
    """The same words, and numbers within a few percent: the last digits differ between processors."""
    words = (re.sub(r"[- ]+", " ", NUMBER.sub("0", line)) for line in (shown, printed))
    numbers = ([float(each.replace(",", "")) for each in NUMBER.findall(line)] for line in (shown, printed))
    return next(words) == next(words) and next(numbers) == pytest.approx(next(numbers), rel=0.05, abs=1e-5)


def test_the_tutorial_prints_what_it_shows(tmp_path):
    for file in shared("data/beijing").iterdir():
        (tmp_path / file.name).symlink_to(file)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    assert len(list(steps())) >= 4
    for command, shown in steps():
        output = subprocess.check_output(
            command, shell=True, cwd=tmp_path, env=environment, stderr=subprocess.STDOUT, text=True
        )
        printed = iter(output.splitlines())
        for line in shown:
            assert any(matches(line, each) for each in printed), (
                f"{command}\nshows {line!r}, but prints\n{output}"
            )
