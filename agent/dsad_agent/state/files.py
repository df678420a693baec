"""File operations that leave either the old or the new content after a power loss."""

import contextlib
import fcntl
import itertools
import os
import shutil
from pathlib import Path


def write_atomically(path: Path, data: bytes) -> None:
    """Replace `path` durably. On `OSError`, such as a full disk, it keeps its content."""
    draft = path.with_name(f"{path.name}.tmp")
    try:
        draft.write_bytes(data)
        sync(draft)
        os.replace(draft, path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise
    sync(path.parent)


def sync(path: Path) -> None:
    """Wait until a file or a directory is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
        if hasattr(fcntl, "F_FULLFSYNC"):  # on macOS, fsync only reaches the drive's cache
            with contextlib.suppress(OSError):  # not every file system has it
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    finally:
        os.close(descriptor)


def set_aside(path: Path, *, as_copy: bool = False) -> Path:
    """Move or copy an unusable file to a name that nothing has yet, and return that."""
    names = (path.with_name(f"{path.name}.set-aside-{number}") for number in itertools.count(1))
    target = next(name for name in names if not os.path.lexists(name))
    if as_copy:
        sync(shutil.copyfile(path, target))
    else:
        path.rename(target)
    return target
