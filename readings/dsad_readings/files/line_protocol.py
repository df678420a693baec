"""InfluxDB's line protocol: `measurement,tag=a field=1.5,count=2i 1700000000000000000`."""

import itertools
import re
from collections.abc import Sequence

_NAME = r"(?:[^\\ ,=]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^ ,"]++'
_FIELDS = rf"{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+"
_LINE = re.compile(rf"({_NAME})((?:,{_NAME}={_NAME})*+) ({_FIELDS})(?: (-?[0-9]+))? *")
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf",?({_NAME})=({_VALUE})")
# Before any other character a backslash stands for itself, as in C:\temp.
_ESCAPED_IN_NAME, _ESCAPED_IN_STRING = re.compile(r"\\([ ,=\\])"), re.compile(r'\\(["\\])')
_INTEGER = re.compile(r"(-?[0-9]+)[iu]")
_TRUTHS = {"t": "true", "T": "true", "f": "false", "F": "false"}
_PREAMBLE = re.compile(r"\s*(#|$|CREATE (DATABASE|RETENTION POLICY) )")  # of a version 1 export


def is_line_protocol(line: str) -> bool:
    return "=" in line and _LINE.fullmatch(line) is not None


def first_point(lines: Sequence[str]) -> int | None:
    """The number of the line below the preamble. None unless the lines are mostly line protocol."""
    above = len(list(itertools.takewhile(_PREAMBLE.match, lines)))
    points = [line for line in lines[above:] if not _PREAMBLE.match(line)]
    is_export = any(line.startswith("CREATE") for line in lines[:above])
    return above + 1 if is_export or 2 * sum(map(is_line_protocol, points)) > len(points) else None


def line_protocol_record(line: str, tag_names: set[str]) -> dict[str, str]:
    """Of a line that `is_line_protocol`. Adds to the `tag_names`."""
    match = _LINE.fullmatch(line)
    assert match is not None
    tags = {"measurement": _name(match[1])} | {
        _name(name): _name(value) for name, value in _TAG.findall(match[2])
    }
    tag_names.update(tags)
    fields = {_name(name): _cell(value) for name, value in _FIELD.findall(match[3])}
    return {"time": match[4] or ""} | tags | fields


def _name(text: str) -> str:
    return _ESCAPED_IN_NAME.sub(r"\1", text) if "\\" in text else text


def _cell(value: str) -> str:
    if value.startswith('"'):
        return _ESCAPED_IN_STRING.sub(r"\1", value[1:-1])
    return integer[1] if (integer := _INTEGER.fullmatch(value)) else _TRUTHS.get(value, value)
