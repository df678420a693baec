import os

import pytest

from dsad.cli import main
from support.command import Outcome, write_device


@pytest.fixture
def dsad(capsys, monkeypatch, tmp_path):
    """The command's entry point, called in this process and in `tmp_path`."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("DSAD_")]:
        monkeypatch.delenv(name)

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def files(tmp_path):
    return [write_device(tmp_path / f"{name}.csv", seed) for seed, name in enumerate("abc")]
