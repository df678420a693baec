"""Finds the files that log rotation leaves behind, and tells a new log from an edited one."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dsad_agent.follow.log_file import READ_ERRORS, Fingerprint, LogFile

_COMPARED_LINES = 16


def _siblings(path: Path, pattern: str) -> list[Path]:
    """Newest first."""
    found = []
    with suppress(OSError):
        for other in path.parent.iterdir():
            with suppress(OSError):
                if other != path and re.fullmatch(pattern, other.name) and other.is_file():
                    found.append((other.stat().st_mtime_ns, other))
    return [other for _, other in sorted(found, reverse=True)]


def current_and_copies(path: Path) -> Iterator[LogFile]:
    """`path`, then files such as log.csv.1, log.csv.2.gz or log-20240131.csv. The caller closes them."""
    with suppress(FileNotFoundError):
        yield LogFile(path)
    for other in _siblings(path, rf"{re.escape(path.stem)}[._-].*(\d.*|old)"):
        with suppress(OSError):
            yield LogFile(other, unpack=True)


def rotated_since(path: Path, file: LogFile) -> list[Path]:
    """Logs that came and went after `file`, oldest first.

    Their content is unknown, so only logrotate's own names count: log-2.csv could be another device's.
    """
    own = file.stat()
    later = []
    for other in reversed(_siblings(path, rf"{re.escape(path.name)}[._-]\d[\d_-]*(\.gz)?")):
        with suppress(OSError):
            if other.stat().st_mtime_ns > own.st_mtime_ns:
                later.append(other)
    return later


def has_copy(path: Path, start: bytes, prefix: bytes) -> bool:
    """Whether a rotated file begins as the one that was being read did."""
    for file in current_and_copies(path):
        with file, suppress(*READ_ERRORS):
            file.prefix = prefix
            if file.path != path and len(start) > len(prefix) and file.between(0, len(start)) == start:
                return True
    return False


def repeats(file: LogFile, rows: int, old: Fingerprint, header: bytes) -> bool:
    """Whether `file`, of so many `rows`, holds the first or the last lines of the old one again."""
    above = set(header.splitlines())
    first = [line for line in old.first.splitlines()[:-1] if line and line not in above]
    last = [line for line in old.last.splitlines()[1:] if line and line not in above]
    if any(len(set(lines)) < len(lines) for lines in (first, last)):
        return False  # a log with no time and few values repeats its lines by itself
    samples = [set(first[:_COMPARED_LINES]), set(last[-_COMPARED_LINES:])]
    wanted, found = set.union(*samples), set()
    for block in file.blocks():
        found |= wanted.intersection(block.splitlines())
    return any(len(found & sample) >= max(2, min(len(sample), rows) / 2) for sample in samples)
