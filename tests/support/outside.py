"""Parts that live outside the checkout. A test skips when its part is absent, and fails in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def require(present, reason):
    if present:
        return
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"CI must provide this: {reason}")
    pytest.skip(reason)


def shared(relative):
    path = ROOT.parent / "shared" / relative
    if not path.exists():  # in CI too: the data are not ours to ship
        pytest.skip(f"../shared/{relative} is absent")
    return path


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    require(path, f"{name} is not installed")
    return path


def conda_program(name):
    """One that Debian lacks, or has only in an old version."""
    path = ROOT / ".venv-conda/bin" / name
    require(path.exists(), f"{name} is not installed: make conda-programs")
    return path
