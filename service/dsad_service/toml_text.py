"""TOML as editors save it: with a byte-order mark, in UTF-16, with any line ends."""

import codecs
import re
import tomllib
from typing import Any

from dsad_errors import InputError

MAX_CONFIG_BYTES = 8 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_LOOKALIKES = {
    "“”„‘’": 'It has curly quotes: use straight ones (").',
    "\u00a0\u202f\u200b": "It has a no-break or zero-width space: retype the line.",
    "−–": "It has a dash: use a plain minus sign (-).",
    "\\": "Write a backslash twice, or put the text in single quotes.",
}


def parse_toml(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_CONFIG_BYTES:
        raise InputError(f"a config file may hold at most {MAX_CONFIG_BYTES // 2**20} MiB")
    text = re.sub(r"\r+\n?", "\n", _decode(data)).rstrip("\x1a")
    if not text.strip():
        raise InputError("the file is empty")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}.{_hint(text, str(error))}") from None


def _decode(data: bytes) -> str:
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text: save the file as UTF-8") from None
    if "\0" in text:
        raise InputError("it holds NUL bytes, so it is not UTF-8 text: save the file as UTF-8")
    return text


def _hint(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    for characters, hint in _LOOKALIKES.items():
        if any(character in line for character in characters):
            return f" {hint}"
    if re.search(r"=\s*-?\d+,\d", line):
        return " Write decimals with a point, and lists in [brackets]."
    if re.search(r"=\s*[^\W\d]", line):
        return ' Text goes in "quotes"; switches are true or false.'
    return ""
