"""InfluxDB's line protocol: `measurement,tag=a field=1.5,count=2i 1700000000000000000`."""

import re

_NAME = r"(?:[^\\ ,=]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^ ,"]++'
_LINE = re.compile(rf"({_NAME})((?:,{_NAME}={_NAME})*+) ((?:,?{_NAME}=(?:{_VALUE}))++)(?: (\d+))? *")
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf",?({_NAME})=({_VALUE})")
_ESCAPED = re.compile(r"\\(.)")


def is_line_protocol(line: str) -> bool:
    return "=" in line and _LINE.fullmatch(line) is not None


def line_protocol_record(line: str) -> dict[str, str]:
    """Of a line that `is_line_protocol`."""
    match = _LINE.fullmatch(line)
    assert match is not None
    pairs = [("measurement", match[1]), *_TAG.findall(match[2])]
    pairs += [(name, re.sub(r'(?<=\d)[iu]$|^"|"$', "", value)) for name, value in _FIELD.findall(match[3])]
    return {"time": match[4] or ""} | {
        _ESCAPED.sub(r"\1", name): _ESCAPED.sub(r"\1", value) for name, value in pairs
    }
