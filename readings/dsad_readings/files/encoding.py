"""Which encoding a file is in."""

import codecs
import re
from collections.abc import Sequence

from dsad_errors import InputError
from dsad_readings.syntax.names import fold

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("gb18030", "cp932", "cp949", "big5", "cp850", "cp866", "koi8-r", "mac-roman"),
)
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{3}|[\x80-\x9f]")
_EVIDENCE_BYTES = 2**14


def initial_encoding(start: bytes, declared: str | None) -> str | None:
    """What the first bytes or the user say; None if they leave it open. A byte-order mark wins."""
    codec = _codec(declared) if declared else None
    for name in _UNICODE:
        if start.startswith("\ufeff".encode(name)):
            return name
    if codec not in (None, "utf-16", "utf-32"):
        return codec
    head = start[:1024].rstrip(b"\0")
    for name in _UNICODE[:-1]:
        text = head.decode(name, "replace")
        if b"\0" in head and 2 * sum(" " <= char <= "~" for char in text) > len(text):
            return name
    return f"{codec}-le" if codec else None


def _codec(name: str) -> str:
    try:
        "\n".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"encoding: {name!r} is unknown; examples are utf-8, cp1252 and gb18030") from None
    return codecs.lookup(name).name.removesuffix("-sig")


def is_mostly_utf8(data: bytes) -> bool:
    """Whether this is UTF-8 with a few bad bytes. In a code page, few sequences are valid by chance."""
    text = data.decode("utf-8", "replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd")


def guess_code_page(data: bytes, names: Sequence[str]) -> str:
    """The likeliest encoding of text that is not UTF-8. Numbers read the same in all of them."""
    evidence = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_EVIDENCE_BYTES]
    if wanted := [fold(name) for name in names if not name.isascii()]:
        for page in _CODE_PAGES:
            text = fold(evidence.decode(page, "replace"))
            if all(name in text for name in wanted) and _decodes(data, page):
                return page
    # A lone ° or é is too little for statistics, and nearly always Western.
    if _FOREIGN_WORD.search(evidence):
        import charset_normalizer

        best = charset_normalizer.from_bytes(evidence, cp_isolation=list(_CODE_PAGES)).best()
        if best and _decodes(data, best.encoding):
            return best.encoding
    return "cp1252" if _decodes(data, "cp1252") else "latin-1"


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
