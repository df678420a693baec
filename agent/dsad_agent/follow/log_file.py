"""One open data file, and the files that log rotation leaves beside it. They are only ever read."""

import glob
import gzip
import hashlib
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dsad_errors import InputError
from dsad_readings.files import packing

READ_ERRORS = (OSError, EOFError, zlib.error)

_CHUNK_BYTES, _MOST_BYTES = 2**18, 2 * 2**30
_SHORTEST_HOLE = 4  # UTF-16 text may begin with fewer zeros


class LogFile:
    """It stays readable when the file is renamed or removed."""

    def __init__(self, path: Path, *, unpack: bool = False) -> None:
        self.path = path
        self._raw = path.open("rb", buffering=0)
        unpack = unpack and path.suffix == ".gz"
        self.is_packed = not unpack and packing(self._raw) is not None  # then its bytes are not lines
        self._content = gzip.GzipFile(fileobj=self._raw) if unpack else self._raw

    def close(self) -> None:
        self._raw.close()

    def stat(self) -> os.stat_result:
        return os.fstat(self._raw.fileno())

    def _chunks(self) -> Iterator[bytes]:
        """Without the zeros that a logger leaves in front, if it keeps its place in a truncated file."""
        self._content.seek(0)
        chunk = self._content.read(_CHUNK_BYTES)
        if chunk.startswith(bytes(_SHORTEST_HOLE)):
            while not (rest := chunk.lstrip(b"\0")) and chunk:
                chunk = self._content.read(_CHUNK_BYTES)
            chunk = rest
        size = 0
        while chunk:
            if (size := size + len(chunk)) > _MOST_BYTES:
                raise InputError(f"{self.path}: the file is larger than the limit of {_MOST_BYTES >> 30} GiB")
            yield chunk
            chunk = self._content.read(_CHUNK_BYTES)

    def content(self) -> bytes:
        return b"".join(self._chunks())

    def after(self, prefix: bytes, size: int, digest: str) -> tuple[bytes, "hashlib._Hash"] | None:
        """If `prefix` and the file begin with `size` bytes of that digest: the rest, and their hash."""
        hashed, left, rest = hashlib.sha256(prefix), size - len(prefix), []
        with suppress(*READ_ERRORS):
            for chunk in self._chunks():
                hashed.update(chunk[:left])
                rest.append(chunk[left:])
                if not (left := max(left - len(chunk), 0)) and hashed.hexdigest() != digest:
                    return None
            if hashed.hexdigest() == digest:
                return b"".join(rest), hashed
        return None


def copies(path: Path) -> list[Path]:
    """Where the file may have gone, newest first: log.csv.1, log-20240131.csv.gz or archive/log.csv."""
    found = []
    for pattern in (f"{glob.escape(path.stem)}*", f"*/{glob.escape(path.stem)}*"):
        with suppress(OSError):
            found += [(each.stat().st_mtime_ns, each) for each in path.parent.glob(pattern) if each.is_file()]
    return [each for _, each in sorted(found, reverse=True) if each != path]


def rotated_since(path: Path, modified: float) -> list[Path]:
    """Logs that came and went after that time, oldest first.

    Their content is unknown, so only logrotate's own names count: log-2.csv could be another device's.
    """
    name = re.compile(rf"{re.escape(path.name)}[._-]\d[\d_-]*(\.gz)?")
    own = (each for each in copies(path)[::-1] if each.parent == path.parent and name.fullmatch(each.name))
    return [each for each in own if each.stat().st_mtime_ns > modified]


def line_end(content: bytes) -> bytes:
    """The bytes with which its lines end."""
    end = b"\n" if b"\n" in content else b"\r"
    is_little_endian = content.startswith(b"\xff\xfe") or content[1:2] == b"\0"  # UTF-16
    return end + b"\0" if is_little_endian else end
