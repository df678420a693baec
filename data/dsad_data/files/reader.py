"""The ways to read a data file: whole, split by device, or as it grows."""

import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import BinaryIO

import numpy as np

from dsad_data.config import DataConfig
from dsad_data.errors import InputError
from dsad_data.files.collector import Collector
from dsad_data.files.delimited import DelimitedRows
from dsad_data.files.json_lines import JsonRows
from dsad_data.files.layout import HEAD_LINES, Layout, find_layout, trimmed
from dsad_data.files.options import ReadOptions
from dsad_data.files.source import chunks, count_lines, count_lines_in, open_chunks, source_name
from dsad_data.files.splitting import COMMENT, candidates, records
from dsad_data.files.text import MAX_LINE_BYTES, Block, TextStream, length_of_lines
from dsad_data.limits import MAX_DEVICES
from dsad_data.table.table import Table

FilePath = str | os.PathLike[str]

_HEAD_CHARACTERS = 2 * MAX_LINE_BYTES
_MAX_PLAIN_ROWS = 1_000_000


@dataclass(frozen=True)
class Bookmark:
    """How far a growing file has been read. It stays at the start until the file has a row of data."""

    offset: int = 0
    line: int = 1
    layout: Layout | None = None


def read_table(path: FilePath, options: DataConfig | ReadOptions | None = None) -> Table:
    """Read a whole file. A fault that only concerns one column is raised when that column is used."""
    source, options = source_name(path), _as_options(options)
    stream = TextStream(source, options)
    collector = Collector(source, options, count_lines=partial(count_lines, path))
    with open_chunks(path, stream.notes) as content:
        layout, blocks = _find_start(stream.blocks(content), source, options)
        if layout is None:
            raise InputError(f"{source}: the file is empty")
        _collect(blocks, layout, collector).finish()
    return collector.table(stream.notes)


def read_appended(
    file: BinaryIO,
    source: str,
    options: DataConfig | ReadOptions,
    mark: Bookmark | None = None,
    *,
    end: int | None = None,
    lenient: bool = False,
) -> tuple[Table, Bookmark]:
    """The complete lines between `mark` and byte `end`, and the bookmark behind them.

    If `lenient`, a bad line is counted and a stray word is a missing value; both get a warning.
    """
    mark, options = mark or Bookmark(), _as_options(options)
    layout = mark.layout
    stream = TextStream(source, options, layout.encoding if layout else None, mark.line, lenient)
    file.seek(mark.offset)
    content = chunks(file, source, None if end is None else end - mark.offset)
    blocks = stream.blocks(content, at_start=mark.offset == 0, to_end=False)
    if layout is None:
        layout, blocks = _find_start(blocks, source, options)
        if layout is None:
            return Table.empty(source), mark
    collector = Collector(source, options, lenient, partial(count_lines_in, file, source, mark.offset))
    rows = _collect(blocks, layout, collector, appended=mark.layout is not None)
    if mark.layout:
        rows.refuse_unfinished()
    else:
        rows.finish()
    table = collector.table(stream.notes)
    if mark.layout is None:
        if not table.rows:
            return table, mark
        file.seek(0)
        header_bytes = length_of_lines(file.read(_HEAD_CHARACTERS), stream.encoding, layout.data_line - 1)
        layout = replace(layout, header_bytes=header_bytes)
    return table, Bookmark(mark.offset + stream.size, stream.line, replace(layout, encoding=stream.encoding))


def read_devices(path: FilePath, config: DataConfig, device_column: str) -> dict[str, Table]:
    """One table for each device that `device_column` names, in order of id and without that column."""
    options = ReadOptions.for_config(config)
    table = read_table(path, replace(options, names=(*options.names, device_column), texts=(device_column,)))
    own = table.resolve(device_column)
    if any(table.resolve(name) == own for name in options.names):
        raise InputError(f"{table.source}: the device column {own!r} cannot also be part of the model")
    if len(table.columns[own].levels) >= MAX_DEVICES and table.columns[own].fault:
        raise InputError(f"{table.source}: column {own!r} names more than {MAX_DEVICES:,} devices")
    ids = sorted(table.column(own).levels)
    if not ids:
        raise InputError(f"{table.source}: column {own!r} names no device")
    codes = table.column(own).codes(ids)
    unnamed, *groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes + 1).cumsum()[:-1])
    rest = replace(table, columns={name: column for name, column in table.columns.items() if name != own})
    tables = {
        device: replace(rest.take(rows), source=f"{table.source} ({device})")
        for device, rows in zip(ids, groups, strict=True)
    }
    # Lines that belong to no device are counted once, by the first.
    dropped = {**table.dropped, **({f"missing {own}": len(unnamed)} if len(unnamed) else {})}
    return tables | {ids[0]: replace(tables[ids[0]], dropped=dropped)}


def read_rows(path: FilePath) -> list[tuple[int, list[str]]]:
    """The lines of a small table of names as (line, cells), its header among them if it has one."""
    source = source_name(path)
    lines: list[str] = []
    with open_chunks(path, []) as content:
        for block in TextStream(source, ReadOptions()).blocks(content):
            lines += _lines(block)
            if len(lines) > _MAX_PLAIN_ROWS:
                raise InputError(f"{source}: more than the limit of {_MAX_PLAIN_ROWS:,} lines")
    lines = ["" if line.lstrip().startswith(COMMENT) or line.startswith("sep=") else line for line in lines]

    def split(delimiter: str, lines: list[str]) -> list[tuple[int, list[str]]]:
        rows = ((line, list(trimmed(cells))) for line, cells, _ in records(lines, 1, delimiter))
        return [row for row in rows if row[1]]

    head = lines[:HEAD_LINES]
    delimiters = candidates(head, None)
    return split(max(delimiters, key=lambda char: sum(len(row) > 1 for _, row in split(char, head))), lines)


def _as_options(options: DataConfig | ReadOptions | None) -> ReadOptions:
    return ReadOptions.for_config(options) if isinstance(options, DataConfig) else options or ReadOptions()


def _lines(block: Block) -> list[str]:
    return block.text.removesuffix("\n").split("\n")


def _find_start(
    blocks: Iterator[Block], source: str, options: ReadOptions
) -> tuple[Layout | None, Iterator[Block]]:
    """The layout, and the blocks from the first line of data on."""
    head: list[Block] = []
    lines: list[str] = []
    for block in blocks:
        head.append(block)
        lines += _lines(block)
        if len(lines) >= HEAD_LINES or sum(len(block.text) for block in head) > _HEAD_CHARACTERS:
            break
    layout = find_layout(lines, source, options)
    if layout is None and any(line.strip() for line in lines[HEAD_LINES:]):
        raise InputError(f"{source}: there is no header in the first {HEAD_LINES:,} lines")
    first = layout.data_line if layout else 1
    return layout, itertools.chain((_from_line(block, first) for block in head), blocks)


def _from_line(block: Block, line: int) -> Block:
    above = max(0, line - block.line)
    return Block("".join(block.text.split("\n", above)[above:]), block.line + above)


def _collect(
    blocks: Iterable[Block], layout: Layout, collector: Collector, appended: bool = False
) -> DelimitedRows | JsonRows:
    delimiter = layout.delimiter
    rows = DelimitedRows(layout, delimiter, collector, appended) if delimiter else JsonRows(collector)
    for block in blocks:
        rows.add(block)
    return rows
