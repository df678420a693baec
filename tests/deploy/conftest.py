import pytest

from dsad.cli import main


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    """Runs `dsad init` in a folder with a.csv to d.csv, and gives its exit code and all that it printed."""
    monkeypatch.chdir(tmp_path)
    for name in "abcd":
        (tmp_path / f"{name}.csv").write_text("x,level\n1,2\n2,3.5\n4,9\n")

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["init", *arguments])
        return stop.value.code, "".join(capsys.readouterr())

    return run
