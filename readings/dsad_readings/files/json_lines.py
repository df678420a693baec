"""The rows of a file in which each line names its own fields: JSON Lines, or InfluxDB's line protocol."""

import itertools
import json
import re
from collections.abc import Sequence
from typing import Any

from dsad_errors import InputError
from dsad_readings.files.collector import Collector
from dsad_readings.files.line_protocol import is_line_protocol, line_protocol_record
from dsad_readings.files.splitting import COMMENT
from dsad_readings.files.text import Block
from dsad_readings.syntax.json_text import with_nulls
from dsad_readings.syntax.names import matches
from dsad_readings.table.joins.named_values import Unpacker
from dsad_readings.table.records import FieldNames, FieldRecord, columns_of
from dsad_readings.times.detection import FIRST_CELLS
from dsad_readings.times.stamps import is_stamp


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("a field is given twice")
    return record


# Numbers stay text: they take the same path as the cells of any other file.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, object_pairs_hook=_object)
# What `mosquitto_sub -v` and loggers put before the object: a topic, a time, or both.
JSON_PREFIX = r'(?:[^{"\[,;]{1,300}\s)?\s*'
_PREFIXED = re.compile(JSON_PREFIX + r"(?=\{)")
# The same before a bare value.
_TOPIC_AND_VALUE = re.compile(r'((?:[^{"\[,;=]{1,80} )?[^\W\d][^\s{",;=/]*+/[^\s{",;=]++) ([^\s{",;]{1,40})')
_PACK = re.compile(r"\[\s*\{")
_SENML_NAME = re.compile(r'"b?n"\s*:\s*"')


def _prefix_fields(prefix: str) -> dict[str, str]:
    stamp, _, topic = prefix.strip().rpartition(" ")
    if is_stamp(prefix):
        return {"logged at": prefix.strip()}
    return {"logged at": stamp, "topic": topic} if stamp else {"topic": topic}


def _is_list_of_objects(document: Any) -> bool:
    return isinstance(document, list) and bool(document) and all(isinstance(each, dict) for each in document)


def are_topics(lines: Sequence[str], names: Sequence[str]) -> bool:
    """Whether the lines are a log of bare values on topics, and not a table with a header."""
    filled = [text for line in lines if (text := line.strip()) and not text.startswith(COMMENT)]
    if not filled or any(matches(name, filled[0].split()[1:]) for name in names):
        return False
    found = [_TOPIC_AND_VALUE.fullmatch(text) for text in filled]
    return found[0] is not None and 2 * sum(map(bool, found)) > len(found)


def are_packs(lines: Sequence[str]) -> bool:
    """Whether each line is a message that lists its objects, and not a part of one long document."""
    filled = [text for line in lines if (text := line.strip()) and not text.startswith(COMMENT)]
    packs = sum(bool(_PACK.match(text)) and text.endswith("]") for text in filled)
    return 2 * packs >= len(filled) and (packs > 1 or any(_SENML_NAME.search(text) for text in filled))


class JsonRows:
    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._names = FieldNames(collector.options.rename)
        self._unpacker = Unpacker(collector.options.names, collector.options.rename)
        self._unfinished: tuple[int, str] | None = None  # excusable only if no data follows it
        collector.header, collector.units = self._names.header, self._names.stated_units

    def add(self, block: Block) -> None:
        lines, records = [], []
        for line, padded in enumerate(block.text.split("\n"), block.line):
            text = padded.strip(" \t\0\x1a\x1e\ufffd")
            if text and not text.startswith(COMMENT) and (document := self._record(line, text)):
                found = self._unpacked(line, document)
                lines += [line] * len(found)
                records += found
        source = self._collector.source
        columns = columns_of(records, lambda row: f"{source}, line {lines[row]}", self._names)
        firsts = {
            name: list(itertools.islice(filter(None, cells), FIRST_CELLS)) for name, cells in columns.items()
        }
        self._collector.add(
            lines, {name: columns[name] for name in columns if self._collector.needs(name, firsts[name])}
        )

    def _unpacked(self, line: int, document: dict[str, Any] | list[Any]) -> list[Any]:
        collector, unpacker = self._collector, self._unpacker
        try:
            found = unpacker.rows(document) if isinstance(document, list) else unpacker.opened(document)
        except InputError as error:
            collector.refuse_line(line, str(error))
            return []
        for record in found:
            if isinstance(record, FieldRecord) and record.units:
                names = self._names.of(list(record.units), f"{collector.source}, line {line}")
                collector.note_units(names, list(record.units.values()), line)
        return found

    def _record(self, line: int, text: str) -> dict[str, Any] | list[Any] | None:
        self.refuse_unfinished()
        before: dict[str, str] = {}
        if not text.startswith(("{", "[{")):
            if is_line_protocol(text):
                return line_protocol_record(text, self._collector.tags)
            if prefix := _PREFIXED.match(text):
                before, text = _prefix_fields(prefix[0]), text[prefix.end() :]
            elif bare := _TOPIC_AND_VALUE.fullmatch(text):
                return [_prefix_fields(bare[1]) | {"value": bare[2]}]
        try:
            record = _DECODER.decode(with_nulls(text))
        except json.JSONDecodeError as error:
            cause = f"invalid JSON ({error.msg.lower()} at character {error.colno})"
            cause = "invalid line protocol" if self._collector.tags else cause
            if text.endswith("}") and text.count("{") <= text.count("}"):
                self._collector.refuse_line(line, cause)
            else:
                self._unfinished = line, cause
            return None
        except (ValueError, RecursionError) as error:
            self._collector.refuse_line(
                line, str(error) if isinstance(error, ValueError) else "nested too deeply"
            )
            return None
        if isinstance(record, dict):
            return before | record
        if _is_list_of_objects(record):
            return list(record)
        self._collector.refuse_line(line, "expected an object of column names and values")
        return None

    def finish(self) -> None:
        if self._unfinished:
            self._collector.drop_cut_line(self._unfinished[0])

    def refuse_unfinished(self) -> None:
        unfinished, self._unfinished = self._unfinished, None
        if unfinished:
            self._collector.refuse_line(*unfinished)
