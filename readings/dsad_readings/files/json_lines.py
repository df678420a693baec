"""The rows of a file whose lines name their own fields: JSON Lines, a log of topics, or line protocol."""

import json
import re
from collections.abc import Sequence
from itertools import islice, takewhile
from typing import Any

from dsad_errors import InputError
from dsad_readings.files.damage import FilePipeline
from dsad_readings.files.splitting import COMMENT, FEW_LINES
from dsad_readings.files.text import Block
from dsad_readings.records import Record, Unpacker, with_nulls
from dsad_readings.syntax.names import matches
from dsad_readings.times.stamps import is_stamp

# What `mosquitto_sub -v` and loggers put before an object: a topic, a time, or both.
_OBJECT = re.compile(r'((?:[^{"\[,;]{1,300}\s)?\s*)(?=\{\s*["}])')
# The same before a bare value.
_TOPIC_AND_VALUE = re.compile(r'((?:[^{"\[,;=]{1,80} )?[^\W\d][^\s{",;=/]*+/[^\s{",;=]++) ([^\s{",;]{1,40})$')
_PACK = re.compile(r"\[\s*\{.*\]$")
_SENML_NAME = re.compile(r'"b?n"\s*:\s*"')
# InfluxDB's line protocol: measurement,tag=a field=1.5,count=2i 1700000000000000000
_NAME = r"(?:[^\\ ,=]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^ ,"]++'
_FIELDS = rf"{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+"
_LINE = re.compile(rf"({_NAME})((?:,{_NAME}={_NAME})*+) ({_FIELDS})(?: (-?[0-9]+))? *$")
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf",?({_NAME})=({_VALUE})")
# Before any other character a backslash stands for itself, as in C:\temp.
_ESCAPED_IN_NAME, _ESCAPED_IN_STRING = re.compile(r"\\([ ,=\\])"), re.compile(r'\\(["\\])')
_INTEGER = re.compile(r"(-?[0-9]+)[iu]")
_TRUTHS = {"t": "true", "T": "true", "f": "false", "F": "false"}
_PREAMBLE = re.compile(r"\s*(#|$|CREATE (DATABASE|RETENTION POLICY) )")  # of a version 1 export


def first_record(lines: Sequence[str], names: Sequence[str], source: str) -> int | None:
    """The number of the line where the records begin. None if the lines are a table with a header."""
    texts = (text for line in lines if (text := line.strip(" \t\0\x1e")) and not text.startswith(COMMENT))
    if not (filled := list(islice(texts, FEW_LINES))):
        return None

    def share(pattern: re.Pattern[str]) -> float:
        return sum(bool(pattern.match(text)) for text in filled) / len(filled)

    if (first := filled[0]) in ("[", "{") or re.match(r"\[\s*[{\[]", first):
        if share(_PACK) >= 0.5 and (len(filled) > 1 or _SENML_NAME.search(first)):  # each line is a message
            return 1
        raise InputError(f"{source}: this is a JSON document; write JSON Lines, with one object on each line")
    is_topic = _TOPIC_AND_VALUE.fullmatch(first) and not any(
        matches(name, first.split()[1:]) for name in names
    )
    if _OBJECT.match(first) or share(_OBJECT) > 0.5 or (is_topic and share(_TOPIC_AND_VALUE) > 0.5):
        return 1
    above = len(list(takewhile(_PREAMBLE.match, lines)))
    return (
        above + 1
        if first.startswith(("CREATE DATABASE ", "CREATE RETENTION ")) or share(_LINE) > 0.5
        else None
    )


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        raise ValueError("a field is given twice")
    return record


# Numbers stay text: they take the same path as the cells of any other file.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, object_pairs_hook=_object)


class JsonRows:
    def __init__(self, pipeline: FilePipeline) -> None:
        self._pipeline = pipeline
        self._unpacker = Unpacker(pipeline.options.names, pipeline.options.config.rename)
        self._unfinished: tuple[int, str] | None = None  # excusable only if no data follows it

    def add(self, block: Block) -> None:
        lines: list[int] = []
        records: list[Record] = []
        for line, padded in enumerate(block.text.split("\n"), block.line):
            if not (text := padded.strip(" \t\0\x1a\x1e\ufffd")) or text.startswith(COMMENT):
                continue
            if self._unfinished:
                self._pipeline.refuse_line(*self._unfinished)
            self._unfinished, cause = None, None
            try:
                records += self._records(text)
                lines += [line] * (len(records) - len(lines))
            except json.JSONDecodeError as error:
                cause = f"invalid JSON ({error.msg.lower()} at character {error.colno})"
                cause = "invalid line protocol" if self._pipeline.tags else cause
                if not text.endswith("}") or text.count("{") > text.count("}"):
                    self._unfinished, cause = (line, cause), None
            except (ValueError, InputError, RecursionError) as error:
                cause = "nested too deeply" if isinstance(error, RecursionError) else str(error)
            if cause:
                self._pipeline.refuse_line(line, cause)
        self._pipeline.add_records(lines, records)

    def _records(self, text: str) -> list[Record]:
        before: dict[str, str] = {}
        if not text.startswith(("{", "[{")):
            if point := _point(text, self._pipeline.tags):
                return [Record(point)]
            if prefix := _OBJECT.match(text):
                before, text = _prefix_fields(prefix[1]), text[prefix.end() :]
            elif bare := _TOPIC_AND_VALUE.fullmatch(text):
                return self._unpacker.rows([_prefix_fields(bare[1]) | {"value": bare[2]}])
        if isinstance(document := _DECODER.decode(with_nulls(text)), dict):
            return self._unpacker.opened(before | document) if before or document else []
        if not (isinstance(document, list) and document and all(isinstance(each, dict) for each in document)):
            raise ValueError("expected an object of column names and values")
        return self._unpacker.rows(document)

    def finish(self) -> None:
        if self._unfinished:
            self._pipeline.drop_cut_line(self._unfinished[0])


def _prefix_fields(prefix: str) -> dict[str, str]:
    stamp, _, topic = prefix.strip().rpartition(" ")
    if is_stamp(prefix):
        return {"logged at": prefix.strip()}
    return {"logged at": stamp, "topic": topic} if stamp else {"topic": topic}


def _point(line: str, tag_names: set[str]) -> dict[str, str] | None:
    """A line of line protocol; None for any other. Adds to the `tag_names`."""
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
