"""Bytes to blocks of whole lines of text."""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from dsad_errors import InputError
from dsad_readings.files.encoding import guess_code_page, initial_encoding, is_mostly_utf8
from dsad_readings.files.options import ReadOptions
from dsad_readings.files.source import CHUNK_BYTES, refuse_other_formats
from dsad_readings.table.column_builder import MOST_ACCIDENTS

MAX_LINE_BYTES = 2**20
MAX_QUOTED_LINES = 100  # that one quoted cell may span

_UNIT = 4  # bytes in the widest encoding's character
_DAMAGE = b"?\0\0\0" * 2  # stands for the start of an overlong line: NULs within a line mark it as damaged
_LINE_END = re.compile(r"\r{0,2}\n|\r")


@dataclass(frozen=True)
class Block:
    """Lines that each end in a line feed; or, as a file's last block, one line that lacks its end."""

    text: str
    line: int

    @property
    def complete(self) -> bool:
        return self.text.endswith("\n")

    def without_outer_blanks(self) -> "Block":
        """Of a complete block. A spreadsheet's export may have a million empty lines."""
        text = self.text.lstrip("\n")
        return Block(text.rstrip("\n") + "\n", self.line + len(self.text) - len(text))


class TextStream:
    """Decodes a file, and keeps count of the bytes and lines that it has handed out as complete."""

    def __init__(
        self,
        source: str,
        options: ReadOptions,
        encoding: str | None = None,
        line: int = 1,
        lenient: bool = False,
    ) -> None:
        """If `lenient`, bad bytes and overlong lines become damaged lines rather than errors."""
        self._lenient = lenient
        self.encoding = encoding  # None while all has been ASCII
        self.line = line
        self.size = 0
        self.notes: list[str] = []
        self._source = source
        self._options = options

    def blocks(
        self, chunks: Iterable[bytes], *, at_start: bool = True, to_end: bool = True
    ) -> Iterator[Block]:
        """Without `to_end`, a last line that lacks its end is left for later."""
        pending, skipped = b"", 0
        for chunk in itertools.chain(chunks, [b""]):
            pending += chunk
            if chunk and len(pending) < CHUNK_BYTES:
                continue
            if at_start:
                refuse_other_formats(pending, self._source)
                self.encoding = initial_encoding(pending, self._options.encoding) or self.encoding
                at_start = False
            if end := self._block_end(pending, more=bool(chunk)):
                self.size, skipped = self.size + skipped, 0
                yield self._block(pending[:end])
                pending = pending[end:]
            if self._lenient and len(pending) > MAX_LINE_BYTES:
                cut = len(pending) // _UNIT * _UNIT - len(_DAMAGE)
                pending, skipped = _DAMAGE + pending[cut + len(_DAMAGE) :], skipped + cut
            self._check_length(pending)
        if to_end and pending:
            yield Block(self._decode(pending, final=False), self.line)

    def _check_length(self, line: bytes) -> None:
        if len(line) > MAX_LINE_BYTES:
            raise InputError(
                f"{self._source}, line {self.line}: the line is longer than the limit of "
                f"{MAX_LINE_BYTES // 2**20} MiB; is this a text file?"
            )

    def _block_end(self, data: bytes, more: bool) -> int:
        """The end of the last whole line, avoiding the inside of a quoted cell or of a CR LF."""
        encoding = self.encoding or "ascii"
        quote, feed, carriage = (char.encode(encoding) for char in '"\n\r')
        newline = feed if feed in data else carriage
        last = end = _after_last(data, newline, len(data) - (more and newline == carriage))
        quotes = data.count(quote, 0, end) if more else 0
        for _ in range(MAX_QUOTED_LINES):
            if quotes % 2 == 0:
                return end or last
            end, later = _after_last(data, newline, end - 1), end
            quotes -= data.count(quote, end, later)
        return last

    def _block(self, data: bytes) -> Block:
        text = self._decode(data, final=True)
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        block = Block(text, self.line)
        self.size += len(data)
        self.line += text.count("\n")
        return block

    def _decode(self, data: bytes, final: bool) -> str:
        try:
            text = codecs.getincrementaldecoder(self.encoding or "utf-8")().decode(data, final)
        except UnicodeDecodeError as error:
            return self._recover(data, error.start, final)
        if self.encoding is None and not text.isascii():
            self.encoding = "utf-8"
        return text.replace("\ufeff", "")

    def _recover(self, data: bytes, bad: int, final: bool) -> str:
        if not final and self.size:  # erased flash after a power loss
            return data.decode(self.encoding or "utf-8", "replace")
        before = data[:bad].decode(self.encoding or "utf-8", "replace")
        place = f"{self._source}, line {self.line + len(_LINE_END.findall(before))}"
        # A growing file that was UTF-8 before this line stays so, however many bad bytes the line has.
        if self.encoding is None and (is_mostly_utf8(data) or (self._lenient and not before.isascii())):
            self.encoding = "utf-8"
        damaged = sum(
            "\ufffd" in line for line in data.decode(self.encoding or "ascii", "replace").split("\n")
        )
        is_accident = self._options.encoding is None and damaged <= MOST_ACCIDENTS * data.count(b"\n")
        if self.encoding is not None and (self._lenient or is_accident):
            self.notes.append(f"{place}: the text is not valid {self.encoding}")
            return data.decode(self.encoding, "replace")
        if self.encoding is not None:
            raise InputError(
                f"{place}: the text is not valid {self.encoding}. Correct the line, or set --encoding"
            )
        is_binary = data.count(b"\0") > len(data) // 1000 and not data.endswith(b"\0")
        if is_binary and not (self.size or self._lenient):
            raise InputError(f"{self._source}: the file is binary, not a table of text")
        self.encoding = guess_code_page(data, self._options.names)
        self.notes.append(
            f"{place}: the text is not UTF-8 and is read as {self.encoding}. "
            "If names look wrong, set --encoding"
        )
        return self._decode(data, final)


def _after_last(data: bytes, char: bytes, before: int) -> int:
    """The offset behind the last `char`, which in UTF-16 must not straddle two characters; 0 if none."""
    found = data.rfind(char, 0, max(before, 0))
    while found > 0 and found % len(char):
        found = data.rfind(char, 0, found + len(char) - 1)
    return found + len(char) if found >= 0 else 0


def length_of_lines(start: bytes, encoding: str | None, lines: int) -> int:
    """How many bytes the first `lines` lines take."""
    codec = encoding if encoding and len("\n".encode(encoding)) > 1 else "latin-1"
    text = start.decode(codec, "replace")
    ends = [match.end() for match in itertools.islice(_LINE_END.finditer(text), lines)]
    return len(text[: ends[-1]].encode(codec)) if ends else 0
