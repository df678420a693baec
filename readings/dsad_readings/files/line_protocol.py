"""InfluxDB's line protocol: `measurement,tag=a field=1.5,count=2i 1700000000000000000`."""

import itertools
import re
from collections.abc import Sequence

from dsad_readings.files.splitting import FEW_LINES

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


def first_point(lines: Sequence[str]) -> int | None:
    """The number of the line below the preamble. None unless the lines are mostly line protocol."""
    above = len(list(itertools.takewhile(_PREAMBLE.match, lines)))
    points = [line for line in lines[above : above + FEW_LINES] if not _PREAMBLE.match(line)]
    is_export = any(line.startswith("CREATE") for line in lines[:above])
    return (
        above + 1
        if is_export or 2 * sum(bool(_LINE.fullmatch(line)) for line in points) > len(points)
        else None
    )


def line_protocol_record(line: str, tag_names: set[str]) -> dict[str, str] | None:
    """None for any other line. Adds to the `tag_names`."""
    if "=" not in line or not (match := _LINE.fullmatch(line)):
        return None
    tags = {_name(name): _name(value) for name, value in [("measurement", match[1]), *_TAG.findall(match[2])]}
    tag_names.update(tags)
    fields = {_name(name): _cell(value) for name, value in _FIELD.findall(match[3])}
    return {"time": match[4] or ""} | tags | fields


def _name(text: str) -> str:
    return _ESCAPED_IN_NAME.sub(r"\1", text) if "\\" in text else text


def _cell(value: str) -> str:
    if value.startswith('"'):
        return _ESCAPED_IN_STRING.sub(r"\1", value[1:-1])
    return integer[1] if (integer := _INTEGER.fullmatch(value)) else _TRUTHS.get(value, value)
