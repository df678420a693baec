"""The tutorial's commands run on the published files, and print what it shows."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from support.command import environment
from support.outside import ROOT, program, shared
from support.site import reserve_port
from support.waiting import wait_until

FRACTION = re.compile(r"(?<![\w.])-?\d+(?:\.\d*[1-9]\d*|\.0(?=%)|,\d{3})")


def steps(page):
    """Each command with the lines below it. A line of `…` stands for lines that are left out."""
    for block in re.findall(r"```text\n(\$ .*?)```", page, re.DOTALL):
        for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
            command, *lines = step.splitlines()
            yield command, [line for line in lines if line.strip() not in ("", "…")]


def matches(shown, printed):
    """The same words and times, and figures within a few percent: their last digits differ by processor."""
    if "…" in shown:
        return printed.startswith(shown.partition("…")[0])
    words = (FRACTION.sub("0", line).split() for line in (shown, printed))
    figures = ([float(each.replace(",", "")) for each in FRACTION.findall(line)] for line in (shown, printed))
    return next(words) == next(words) and next(figures) == pytest.approx(next(figures), rel=0.05)


def test_the_tutorial_prints_what_it_shows(tmp_path):
    program("curl")
    for file in shared("data/beijing").iterdir():
        (tmp_path / file.name).symlink_to(file)
    variables = environment(PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}", no_proxy="127.0.0.1")
    shell = {"shell": True, "cwd": tmp_path, "env": variables, "stderr": subprocess.STDOUT, "text": True}

    def run(command):
        return subprocess.run(command, stdout=subprocess.PIPE, **shell)

    with ExitStack() as stack:
        page = (ROOT / "docs/tutorial.md").read_text()
        for port in set(re.findall(r"127\.0\.0\.1:\d+", page)):
            page = page.replace(port, f"127.0.0.1:{stack.enter_context(reserve_port()).getsockname()[1]}")
        (tmp_path / "network.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
        assert len(list(steps(page))) >= 9
        for command, shown in steps(page):
            if command.endswith("&"):
                agent = stack.enter_context(subprocess.Popen(f"exec {command[:-1]}", **shell))
                stack.callback(agent.kill)
                continue
            if command.startswith("dsad status"):  # as a reader would, until there is a model
                ready = f"curl -sf {command.split()[-1]}/readyz"
                wait_until(lambda ready=ready: run(f"{ready} || {{ sleep 1; false; }}").returncode == 0)
            done = run(command)
            printed = iter(done.stdout.splitlines())
            assert done.returncode == 0, f"{command}\n{done.stdout}"
            for line in shown:
                assert any(matches(line, each) for each in printed), (
                    f"{command}\nshows {line!r}, but prints\n{done.stdout}"
                )
