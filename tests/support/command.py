"""The `dsad` command as a user runs it, and small files to run it on."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import psutil

DSAD = [sys.executable, "-m", "dsad"]
QUICK = ["--target", "y", "--penalty", "lasso", "--lambda", "0.05"]


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def error(self, code=2):
        """The one message of a command that failed."""
        assert (self.code, self.out) == (code, ""), self.err
        assert self.err.startswith("Error: ")
        assert self.err.count("\n") == 1, self.err
        return self.err


def environment(**variables):
    return {name: value for name, value in os.environ.items() if not name.startswith("DSAD_")} | variables


def run(*arguments, cwd=None, **variables):
    """In a process of its own."""
    done = subprocess.run(
        [*DSAD, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment(**variables),
        timeout=240,
    )
    return Outcome(done.returncode, done.stdout, done.stderr)


def has_ended(process):
    """An orphan stays a zombie where no init process collects it."""
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def write_device(path, seed, rows=60, header="x1,x2,noise,y"):
    """Rows of y = 1 + 2 x1 - x2, plus an error."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(rows, 3))
    y = 1 + 2 * x[:, 0] - x[:, 1] + 0.2 * random.normal(size=rows)
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.column_stack([x, y]), "%.4f", ",", header=header, comments="", encoding="utf-8")
    return path
