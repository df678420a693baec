"""The ways to read a data file: whole, split by device, or as it grows."""

import io
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import BinaryIO, cast

import numpy as np

from dsad_errors import InputError
from dsad_errors.limits import MAX_DEVICES
from dsad_readings.files.collector import Collector
from dsad_readings.files.delimited import DelimitedRows
from dsad_readings.files.json_lines import JsonRows
from dsad_readings.files.layout import HEAD_LINES, Layout, find_layout, trimmed
from dsad_readings.files.memory import within_memory
from dsad_readings.files.options import ReadOptions
from dsad_readings.files.source import (
    PARQUET,
    ZIP,
    chunks,
    count_lines,
    count_lines_in,
    open_chunks,
    packing,
    source_name,
)
from dsad_readings.files.splitting import COMMENT, candidates, records
from dsad_readings.files.text import MAX_LINE_BYTES, Block, TextStream, length_of_lines
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches
from dsad_readings.table.joins.joining import one_device, widened
from dsad_readings.table.row_check import without_impossible
from dsad_readings.table.table import Table
from dsad_readings.times.assembly import TimePlan
from dsad_readings.times.stamps import DateOrder

FilePath = str | os.PathLike[str]

_HEAD_CHARACTERS = 2 * MAX_LINE_BYTES
_MAX_PLAIN_ROWS = 1_000_000


@dataclass(frozen=True)
class Bookmark:
    """How far a growing file has been read. It stays at the start until the file has a row of data."""

    offset: int = 0
    line: int = 1
    layout: Layout | None = None
    time: TimePlan | None = None
    time_fault: str | None = None


def read_table(path: FilePath, options: DataConfig | ReadOptions | None = None) -> Table:
    """Read a whole file. A fault that only concerns one column is raised when that column is used."""
    options = _as_options(options)
    parts = [in_wide_format(table, options) for table in read_parts(path, options, joins=True).values()]
    if len(parts) == 1 or options.config is None:
        return parts[0] if len(parts) == 1 else Table.concat(source_name(path), parts)
    return one_device(source_name(path), parts, options.config)


def in_wide_format(table: Table, options: ReadOptions) -> Table:
    config = options.config
    return widened(table, [config.target, *options.names], config) if config else table


def read_parts(path: FilePath, options: ReadOptions, *, joins: bool = False) -> dict[str, Table]:
    """The lines of each member of an archive, under its name; or of any other file, under the empty name.

    If the caller `joins` the members by time, one with none of the model's columns may add its own.
    """
    source = source_name(path)
    with within_memory(source):
        if os.path.isfile(path):
            with suppress(PermissionError), open(path, "rb") as file:
                if (magic := packing(file)) == PARQUET:
                    return {"": _read_parquet(file, source, options)}
                if magic == ZIP:
                    return _read_archive(file, source, options, joins)
        notes: list[str] = []
        with open_chunks(path, notes) as content:
            return {"": _read_text(content, source, options, notes, partial(count_lines, path))}


def _read_parquet(file: BinaryIO, source: str, options: ReadOptions) -> Table:
    try:
        from dsad_readings.files.containers.parquet import collect_parquet
    except ModuleNotFoundError:
        raise InputError(f"{source}: a Parquet file needs an extra: pip install 'dsad[parquet]'") from None
    return without_impossible(collect_parquet(file, options, source), None)


def _read_workbook(file: BinaryIO, source: str, options: ReadOptions) -> Table:
    try:
        from dsad_readings.files.containers.workbook import open_sheet
    except ModuleNotFoundError:
        raise InputError(f"{source}: a workbook needs an extra: pip install 'dsad[excel]'") from None
    with open_sheet(file, source, options) as sheet:
        as_text = replace(options, encoding="utf-8", delimiter="tab")
        return _read_text(sheet.content, sheet.source, as_text, sheet.notes, int)


def _read_archive(file: BinaryIO, source: str, options: ReadOptions, joins: bool) -> dict[str, Table]:
    from dsad_readings.files.containers import archives

    def read(name: str) -> Table | archives.Unreadable:
        place = f"{source}/{name}"
        with cast(BinaryIO, archive.open(name)) as member, cast(BinaryIO, archive.open(name)) as again:
            try:
                look_ahead = partial(count_lines_in, again, source, 0)
                return _read_text(chunks(member, place), place, options, [], look_ahead)
            except InputError as error:
                return archives.Unreadable(error, _header(again, place, options))

    with archives.open_archive(file, source) as archive:
        if archives.is_workbook(archive):
            return {"": _read_workbook(file, source, options)}
        return archives.read_members(archive, source, options, read, joins)


def _header(file: BinaryIO, source: str, options: ReadOptions) -> tuple[str, ...]:
    """Empty for prose. Lines that name their own fields are taken to have the model's."""
    with suppress(InputError):
        layout, _ = _find_start(TextStream(source, options).blocks(chunks(file, source)), source, options)
        if layout and (layout.measured or not layout.delimiter):
            return layout.names or options.names
    return ()


def _read_text(
    content: Iterable[bytes],
    source: str,
    options: ReadOptions,
    notes: list[str],
    look_ahead: Callable[[], int],
) -> Table:
    stream = TextStream(source, options)
    collector = Collector(source, options, count_lines=look_ahead)
    layout, blocks = _find_start(stream.blocks(content), source, options)
    if layout is None:
        raise InputError(f"{source}: the file is empty")
    _collect(blocks, layout, collector).finish()
    return without_impossible(collector.table([*stream.notes, *notes]), None)


def read_lines(
    data: bytes,
    source: str,
    config: DataConfig,
    *,
    lenient: bool = False,
    date_order: DateOrder | None = None,
) -> Table:
    """The whole lines of a text file, one row each and not yet joined."""
    options = replace(ReadOptions.for_config(config), date_order=config.date_order or date_order)
    return read_appended(io.BytesIO(data), source, options, lenient=lenient)[0]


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
    if mark.layout and (mark.time is None or mark.time_fault):
        options = replace(options, time=())
    look_ahead = partial(count_lines_in, file, source, mark.offset)
    collector = Collector(source, options, lenient, look_ahead, None if mark.time_fault else mark.time)
    rows = _collect(blocks, layout, collector, appended=mark.layout is not None)
    if mark.layout:
        rows.refuse_unfinished()
    else:
        rows.finish()
    table = without_impossible(collector.table(stream.notes), options.config if lenient else None)
    if mark.layout is None:
        if not table.rows:
            return table, mark
        file.seek(0)
        header_bytes = length_of_lines(file.read(_HEAD_CHARACTERS), stream.encoding, layout.data_line - 1)
        mark = replace(mark, time=collector.time.plan, time_fault=table.time_fault)
    else:
        header_bytes = layout.header_bytes
    layout = rows.layout if isinstance(rows, DelimitedRows) else layout
    layout = replace(layout, encoding=stream.encoding, header_bytes=header_bytes)
    return table, replace(mark, offset=mark.offset + stream.size, line=stream.line, layout=layout)


def read_devices(path: FilePath, config: DataConfig, device_column: str) -> Iterator[tuple[str, Table]]:
    """The rows of each device that `device_column` names, without that column."""
    options = ReadOptions.for_config(config)
    with_device = replace(options, names=(*options.names, device_column), texts=(device_column,))
    for table in read_parts(path, with_device, joins=True).values():
        for device, rows in _by_device(table, options, device_column).items():
            yield device, in_wide_format(rows, options)


def _by_device(table: Table, options: ReadOptions, device_column: str) -> dict[str, Table]:
    own = table.resolve(device_column)
    if any(matches(name, table.header) == [own] for name in options.names):
        raise InputError(f"{table.source}: the device column {own!r} cannot also be part of the model")
    if len(table.columns[own].levels) >= MAX_DEVICES and table.columns[own].fault:
        raise InputError(f"{table.source}: column {own!r} names more than {MAX_DEVICES:,} devices")
    ids = sorted(table.column(own).compact().levels)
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
