"""The rows of a JSON Lines file."""

import json
from typing import Any

from dsad_data.files.collector import Collector
from dsad_data.files.splitting import COMMENT
from dsad_data.files.text import Block
from dsad_data.table.records import FieldNames, columns_of


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("a field is given twice")
    return record


# Numbers stay text: they take the same path as the cells of any other file.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, object_pairs_hook=_object)


class JsonRows:
    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._names = FieldNames()
        self._unfinished: tuple[int, str] | None = None  # excusable only if no data follows it
        collector.header = self._names.header

    def add(self, block: Block) -> None:
        lines, records = [], []
        for line, padded in enumerate(block.text.split("\n"), block.line):
            text = padded.strip(" \t\0\x1a\x1e\ufffd")
            if text and not text.startswith(COMMENT) and (record := self._record(line, text)):
                lines.append(line)
                records.append(record)
        source = self._collector.source
        columns = columns_of(records, lambda row: f"{source}, line {lines[row]}", self._names)
        self._collector.add(lines, {name: columns[name] for name in filter(self._collector.needs, columns)})

    def _record(self, line: int, text: str) -> dict[str, Any] | None:
        self.refuse_unfinished()
        try:
            record = _DECODER.decode(text)
        except json.JSONDecodeError as error:
            cause = f"invalid JSON ({error.msg.lower()} at character {error.colno})"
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
            return record
        self._collector.refuse_line(line, "expected an object of column names and values")
        return None

    def finish(self) -> None:
        if self._unfinished:
            self._collector.drop_cut_line(self._unfinished[0])

    def refuse_unfinished(self) -> None:
        unfinished, self._unfinished = self._unfinished, None
        if unfinished:
            self._collector.refuse_line(*unfinished)
