"""One open data file, and a fingerprint of the part that has been read. It is only ever read."""

import gzip
import hashlib
import io
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

from dsad_readings.files import packing
from dsad_readings.files.source import CHUNK_BYTES, GZIP, MAX_FILE_BYTES

READ_ERRORS = (OSError, EOFError, zlib.error)
EDGE_BYTES = 4096

_SHORTEST_HOLE = 4  # UTF-16 text may begin with fewer zeros


class LogFile(io.RawIOBase):
    """Reads as `prefix`, then the file. A log that goes on without a header gets one this way."""

    def __init__(self, path: Path, *, unpack: bool = False) -> None:
        self.path = path
        self.prefix = b""
        self._raw = path.open("rb", buffering=0)
        magic = packing(self._raw)
        unpack = unpack and magic == GZIP
        self.is_packed = magic is not None and not unpack  # then its bytes are not lines
        self._content = gzip.GzipFile(fileobj=self._raw) if unpack else self._raw
        self._place = 0
        self._start: int | None = None

    def close(self) -> None:
        if hasattr(self, "_raw"):
            self._raw.close()
        super().close()

    def stat(self) -> os.stat_result:
        return os.fstat(self._raw.fileno())

    @property
    def stream(self) -> BinaryIO:
        return cast(BinaryIO, self)

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._place = offset
        return offset

    def tell(self) -> int:
        return self._place

    def read(self, size: int = -1, /) -> bytes:
        data = self.between(self._place, self._place + (MAX_FILE_BYTES if size < 0 else size))
        self._place += len(data)
        return data

    def between(self, start: int, end: int) -> bytes:
        data = self.prefix[start:end]
        if end <= len(self.prefix):
            return data
        hole = self._hole()
        if hole is None:
            return data
        self._content.seek(hole + max(0, start - len(self.prefix)))
        return data + self._content.read(end - start - len(data))

    def blocks(self, start: int = 0, end: int = MAX_FILE_BYTES) -> Iterator[bytes]:
        while start < end and (block := self.between(start, min(end, start + CHUNK_BYTES))):
            start += len(block)
            yield block

    def _hole(self) -> int | None:
        """A logger that keeps its place in a truncated file leaves zeros in front. None while that is all."""
        if self._start is None:
            self._content.seek(0)
            zeros = 0
            while block := self._content.read(CHUNK_BYTES):
                zeros += len(block) - len(rest := block.lstrip(b"\0"))
                if rest:
                    self._start = zeros if zeros >= _SHORTEST_HOLE else 0
                    break
        return self._start


class Fingerprint:
    """Of a file's first `size` bytes."""

    def __init__(self) -> None:
        self.size = 0
        self.first = self.last = b""
        self._hash = hashlib.sha256()

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()

    def extended(self, file: LogFile, size: int) -> "Fingerprint":
        """It falls short of `size` if the file does."""
        longer = Fingerprint()
        longer.size, longer.first, longer.last, longer._hash = (
            self.size,
            self.first,
            self.last,
            self._hash.copy(),
        )
        for block in file.blocks(self.size, size):
            longer._hash.update(block)
            longer.size += len(block)
            longer.first += block[: EDGE_BYTES - len(longer.first)]
            longer.last = (longer.last + block[-EDGE_BYTES:])[-EDGE_BYTES:]
        return longer

    def edges_match(self, file: LogFile) -> bool:
        """A cheap look, which misses only an edit in the middle that keeps the length."""
        start = self.size - len(self.last)
        return file.between(0, len(self.first)) == self.first and file.between(start, self.size) == self.last
