"""File operations that leave either the old or the new content after a power loss."""

import contextlib
import itertools
import os
from pathlib import Path


def write_atomically(path: Path, data: bytes) -> None:
    """Replace `path` durably. On `OSError`, such as a full disk, it keeps its content."""
    draft = path.with_name(f"{path.name}.tmp")
    try:
        with open(draft, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise
    _sync_directory(path.parent)


def set_aside(path: Path) -> Path:
    """Move an unusable file to a name that nothing has yet, and return that."""
    names = (path.with_name(f"{path.name}.set-aside-{number}") for number in itertools.count(1))
    target = next(name for name in names if not os.path.lexists(name))
    path.rename(target)
    return target


def _sync_directory(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
