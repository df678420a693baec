"""The folder that `dsad init` fills. It loses nothing that was there, and reports what it did."""

import itertools
import os
import shlex
from pathlib import Path

from dsad_agent.state.files import write_atomically
from dsad_errors import InputError


class Output:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.notes: list[str] = []

    def quoted(self, name: str) -> str:
        return shlex.quote(str(self.root / name))

    def read(self, name: str) -> bytes | None:
        try:
            return (self.root / name).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None

    def replace(self, name: str, text: str) -> None:
        """Write a file that anyone may read. One that differs is kept under another name."""
        path, old = self.root / name, self.read(name)
        if old == text.encode():
            self.notes.append(f"unchanged  {path}")
            return
        kept = ""
        if old is not None:
            names = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
            backup = next(name for name in names if not os.path.lexists(name))
            _write(backup, old, path.stat().st_mode & 0o777)
            kept = f" (the old one is {backup.name})"
        _write(path, text.encode(), 0o644)
        self.notes.append(f"wrote      {path}{kept}")

    def write_secret(self, name: str, data: bytes) -> None:
        """Write a file that only its owner may read, in folders that only the owner may enter."""
        for parent in reversed(Path(name).parents[:-1]):
            if not (self.root / parent).exists():
                (self.root / parent).mkdir(mode=0o700)
        if self.read(name) != data:
            _write(self.root / name, data, 0o600)


def _write(path: Path, data: bytes, mode: int) -> None:
    before = os.umask(0o777 & ~mode)  # so that not even the draft is readable by others
    try:
        write_atomically(path, data)
    finally:
        os.umask(before)
