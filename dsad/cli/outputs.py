"""Checks that a result can be saved, before the work of making it."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from dsad_errors import InputError


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path]) -> None:
    """`outputs` maps each option to its file. None may replace an input, or another output."""
    taken = {os.path.realpath(path): "an input file" for path in inputs}
    for option, path in outputs.items():
        if path is None:
            continue
        real = os.path.realpath(path)
        if real in taken:
            raise InputError(f"{option}: {path} is also {taken[real]}")
        taken[real] = f"the file of {option}"
        try:
            _try_writing(path, real)
        except OSError as error:
            raise InputError(f"{option}: cannot write {path}: {error.strerror}") from None


def _try_writing(path: Path, real: str) -> None:
    if path.is_dir() or path.is_file():
        path.open("ab").close()
    if path.is_file() or not path.exists():
        tempfile.TemporaryFile(dir=os.path.dirname(real)).close()
