"""From a file's bytes to blocks of lines, unpacked and within limits."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from dsad_errors import InputError

MAX_FILE_BYTES = 2 * 2**30  # after unpacking
MAX_GZIP_RATIO = 200  # sensor data shrinks 3 to 30 times, a bomb 1,000 times
MAX_LINE_LENGTH = 2**20
MAX_QUOTED_LINES = 100  # that one quoted cell may span
CHUNK_BYTES = BLOCK_LENGTH = 2**18

GZIP, ZIP, PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"PAR1\x15"
_GZIP_ALLOWANCE = 4 * 2**20
_OTHER_FORMATS = {
    ZIP: "a zip archive or a workbook, which cannot be read through a pipe or gzip",
    PARQUET: "a Parquet file, which cannot be read through a pipe or gzip",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind; save it as xlsx or CSV",
    b"BZh91AY": "compressed with bzip2; unpack it or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it or use gzip",
    b"SQLite format 3": "an SQLite database; export it as CSV",
    b"\x89HDF": "an HDF5 or NetCDF file; export it as CSV",
    b"%PDF-": "a PDF document, not a table",
}
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
# A file's start as far as its first characters outside ASCII, so that a bad byte further on changes nothing.
_SAMPLE = re.compile(rb"(?:[\0-\x7f]{4})*+(?:(?:....)+?(?<![\x80-\xff]))?", re.DOTALL)


class Block(NamedTuple):
    text: str  # lines that each end in a line feed, but perhaps for the file's last
    line: int


def packing(file: IO[bytes]) -> bytes | None:
    """The first bytes of a seekable file that is gzip, zip or Parquet, and so can only be read whole."""
    position = file.tell()
    file.seek(0)
    start = file.read(len(PARQUET))
    file.seek(position)
    return next((magic for magic in (GZIP, ZIP, PARQUET) if start.startswith(magic)), None)


def check_size(size: int, packed: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{source}: the file is larger than the limit of {MAX_FILE_BYTES // 2**30} GiB")
    if size > _GZIP_ALLOWANCE + MAX_GZIP_RATIO * packed:
        raise InputError(
            f"{source}: the file unpacks to more than {MAX_GZIP_RATIO} times its size, which is the limit. "
            "If it really is data, unpack it first"
        )


class _Metered(io.RawIOBase):
    """Counts the bytes that are read, as a pipe or a gzip stream has no size to ask for."""

    def __init__(self, file: Any, source: str, notes: list[str], packed: "_Metered | None" = None) -> None:
        self._file, self._source, self._notes, self._packed = file, source, notes, packed
        self.size = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count: int = self._file.readinto1(buffer)
        except EOFError:
            self._notes[:] = [
                f"{self._source}: the gzip data ends early; the rows before that point are used"
            ]
            return 0
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{self._source}: the packed or gzip data is damaged ({error})") from None
        self.size += count
        check_size(self.size, (self._packed or self).size, self._source)
        return count


def unpacked(file: IO[bytes], source: str, notes: list[str]) -> "io.BufferedReader[Any]":
    content = io.BufferedReader(raw := _Metered(file, source, notes), CHUNK_BYTES)
    if content.peek().startswith(GZIP):
        return io.BufferedReader(_Metered(gzip.GzipFile(fileobj=content), source, notes, raw), CHUNK_BYTES)
    return content


def blocks(
    file: IO[bytes], source: str, encoding: str | None, notes: list[str], is_lenient: bool = False
) -> Iterator[Block]:
    """Damage that can be lived with is added to `notes`. If it `is_lenient`, a line may have any length."""
    from charset_normalizer import from_bytes

    start = (content := unpacked(file, source, notes)).peek()
    if kind := next((kind for magic, kind in _OTHER_FORMATS.items() if start.startswith(magic)), None):
        raise InputError(f"{source}: the file is {kind}")
    if encoding is None:
        # Statistics on a few symbols mistake UTF-8 for others, so the first that can decode the sample wins.
        sample = next(_SAMPLE.finditer(start))[0]
        found = from_bytes(sample, 1, 1, 99, _ENCODINGS, preemptive_behaviour=False).best()
        encoding = found.encoding if found else "utf_8"
        is_binary = (not found or encoding == "cp1252") and 1000 * start.count(0) > len(start)
        if (is_binary and not is_lenient) or start[:2].count(0) == 1:
            raise InputError(f"{source}: the file is binary, or needs --encoding, as in --encoding utf-16-le")
        if encoding == "cp1252":
            notes.append(f"{source}: the text is not UTF-8, and is read as cp1252 unless --encoding is given")
    try:
        stream, line = io.TextIOWrapper(content, encoding, errors="replace"), 1
        while text := stream.read(BLOCK_LENGTH):
            # A block ends at the end of a line, and outside a quoted cell.
            for _ in range(MAX_QUOTED_LINES):
                text += (rest := stream.readline(-1 if is_lenient else MAX_LINE_LENGTH))
                if len(rest) >= MAX_LINE_LENGTH and not is_lenient:
                    place = f"{source}, line {line + text.count(chr(10), 0, -1)}"
                    raise InputError(
                        f"{place}: the line is longer than the limit of 1 MiB; is this a text file?"
                    )
                if not rest or text.count('"') % 2 == 0:
                    break
            if (bad := text.find("\ufffd")) >= 0 and not any("not valid" in note for note in notes):
                place = f"{source}, line {line + text.count(chr(10), 0, bad)}"
                notes.append(
                    f"{place}: the text is not valid {encoding}. If it is in another, set --encoding"
                )
            yield Block(text.replace("\ufeff", ""), line)
            line += text.count("\n")
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"{source}: encoding {encoding!r} is of no use ({error}). Try utf-8 or cp1252"
        ) from None
