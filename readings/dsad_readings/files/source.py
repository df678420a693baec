"""A file's bytes, unpacked and within limits."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np

from dsad_errors import InputError

MAX_FILE_BYTES = 2 * 2**30  # after unpacking
MAX_GZIP_RATIO = 200  # sensor data shrinks 3 to 30 times, a bomb 1,000 times
CHUNK_BYTES = 2**18

ZIP, PARQUET = b"PK\x03\x04", b"PAR1\x15"
GZIP = b"\x1f\x8b"
_GZIP_ALLOWANCE = 4 * 2**20
_OTHER_FORMATS = {
    ZIP: "a zip archive or a workbook, which cannot be read through a pipe or gzip",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind; save it as xlsx or CSV",
    b"BZh91AY": "compressed with bzip2; unpack it or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it or use gzip",
    PARQUET: "a Parquet file, which cannot be read through a pipe or gzip",
    b"SQLite format 3": "an SQLite database; export it as CSV",
    b"\x89HDF": "an HDF5 or NetCDF file; export it as CSV",
    b"%PDF-": "a PDF document, not a table",
}


def source_name(path: str | os.PathLike[str]) -> str:
    """The path as text that any message can carry, even if its bytes are not UTF-8."""
    return os.fsencode(path).decode("utf-8", "backslashreplace")


def sheet_source(workbook: str, title: str) -> str:
    return f"{workbook}, sheet {title!r}"


def sheets_among(sources: Iterable[str]) -> list[str]:
    """The sheets that tables with these sources were read from."""
    found = (re.match(r""".*, sheet (['"]).*?\1""", source) for source in sources)
    return list(dict.fromkeys(match[0] for match in found if match))


def packing(file: BinaryIO) -> bytes | None:
    """The first bytes of a seekable file that is gzip, zip or Parquet, and so can only be read whole."""
    position = file.tell()
    file.seek(0)
    start = file.read(len(PARQUET))
    file.seek(position)
    return next((magic for magic in (GZIP, ZIP, PARQUET) if start.startswith(magic)), None)


def refuse_other_formats(start: bytes, source: str) -> None:
    for magic, description in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"{source}: the file is {description}")


@contextmanager
def open_chunks(path: str | os.PathLike[str], notes: list[str]) -> Iterator[Iterator[bytes]]:
    """The content of a file or pipe, in chunks. Damage that can be lived with is added to `notes`."""
    source = source_name(path)
    try:
        with open(path, "rb") as file:
            check_size(os.fstat(file.fileno()).st_size, source)
            packed = file.peek(len(GZIP)).startswith(GZIP)
            yield _unpacked(file, source, notes) if packed else chunks(file, source)
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{source}: the gzip data is damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{source}: cannot read the file: {error.strerror or error}") from None


def chunks(file: BinaryIO, source: str, most: int | None = None) -> Iterator[bytes]:
    """The next `most` bytes of `file`, or all that are left."""
    size = 0
    while chunk := file.read(CHUNK_BYTES if most is None else max(0, min(CHUNK_BYTES, most - size))):
        size += len(chunk)
        check_size(size, source)
        yield chunk


def count_lines(path: str | os.PathLike[str]) -> int:
    """Zero for a pipe, which can be read only once."""
    if not os.path.isfile(path):
        return 0
    with open_chunks(path, []) as content:
        return _count_line_ends(content)


def count_lines_in(file: BinaryIO, source: str, start: int) -> int:
    """From byte `start` on. The file stays where it was."""
    place = file.tell()
    file.seek(start)
    try:
        return _count_line_ends(chunks(file, source))
    finally:
        file.seek(place)


def _count_line_ends(content: Iterable[bytes]) -> int:
    codes = (np.frombuffer(chunk, np.uint8) for chunk in content)
    return sum(
        int(np.count_nonzero(each == ord("\n")) or np.count_nonzero(each == ord("\r"))) for each in codes
    )


class _Metered(io.RawIOBase):
    """Counts the bytes read: a pipe has no size to ask for."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size = 0

    def read(self, size: int = -1, /) -> bytes:
        data = self._file.read(size)
        self.size += len(data)
        return data


def _unpacked(file: BinaryIO, source: str, notes: list[str]) -> Iterator[bytes]:
    packed = _Metered(file)
    size = 0
    with gzip.GzipFile(fileobj=packed) as unpacked:
        try:
            while chunk := unpacked.read1(CHUNK_BYTES):
                size += len(chunk)
                check_expansion(size, packed.size, source)
                yield chunk
        except EOFError:
            notes.append(f"{source}: the gzip data ends early; the rows before that point are used")


def check_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{source}: the file is larger than the limit of {MAX_FILE_BYTES // 2**30} GiB")


def check_expansion(size: int, packed: int, source: str) -> None:
    check_size(size, source)
    if size > _GZIP_ALLOWANCE + MAX_GZIP_RATIO * packed:
        raise InputError(
            f"{source}: the file unpacks to more than {MAX_GZIP_RATIO} times its size, which is the limit. "
            "If it really is data, unpack it first"
        )
