"""The ways to read a data file: whole, split by device, or some of its lines."""

import io
import itertools
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import IO

from dsad_errors import InputError
from dsad_errors.limits import MAX_DEVICES
from dsad_readings.files import archives, text
from dsad_readings.files.damage import FilePipeline
from dsad_readings.files.delimited import DelimitedRows
from dsad_readings.files.json_lines import JsonRows, first_record
from dsad_readings.files.layout import HEAD_LINES, find_layout
from dsad_readings.files.splitting import COMMENT, candidates, records, trimmed
from dsad_readings.files.text import Block
from dsad_readings.pipeline import FEWER_VALUES, ReadOptions
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches
from dsad_readings.table.joins.joining import one_device, widened
from dsad_readings.table.joins.series import split_by
from dsad_readings.table.table import Table
from dsad_readings.times.times import DateOrder

FilePath = str | os.PathLike[str]

_MAX_PLAIN_ROWS = 1_000_000
_HTML = re.compile(r"\s*<(\?xml|!doctype|html|table|pre)|.*<br ?/?>\s*$", re.IGNORECASE)
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, UnicodeDecodeError, RuntimeError)


def read_table(path: FilePath, options: DataConfig | ReadOptions | None = None) -> Table:
    """A whole file, with its parts joined. A fault of one column is raised only when that column is used."""
    options = ReadOptions.for_config(options) if isinstance(options, DataConfig) else options or ReadOptions()
    parts = [in_wide_format(table, options) for table in read_parts(path, options, joins=True).values()]
    return parts[0] if len(parts) == 1 else one_device(_source_name(path), parts, options.config)


def in_wide_format(table: Table, options: ReadOptions) -> Table:
    names = list(dict.fromkeys([options.config.target, *options.names]))
    return widened(table, names, options.config) if options.kinds else table


def read_lines(
    data: bytes,
    source: str,
    config: DataConfig,
    *,
    lenient: bool = False,
    date_order: DateOrder | None = None,
) -> Table:
    """The lines of a text file, not yet joined. If `lenient`, damage costs only its own line or cell."""
    config = config.model_copy(update={"date_order": config.date_order or date_order})
    options = replace(ReadOptions.for_config(config), is_lenient=lenient)
    pipeline = FilePipeline(source, options, partial(data.count, b"\n"))
    pipeline.may_be_empty = True
    return _read_file(io.BytesIO(data), pipeline)


def read_parts(path: FilePath, options: ReadOptions, *, joins: bool = False) -> dict[str, Table]:
    """The lines of each member of an archive, under its name; or of any other file, under the empty name.

    If the caller `joins` the members by time, one with none of the model's columns may add its own.
    """
    with _opened(path) as (file, source):
        magic = text.packing(file) if file.seekable() else None
        if magic == text.ZIP:
            return _read_archive(file, source, options, joins)
        if magic == text.PARQUET:
            with _needing("parquet", f"{source}: a Parquet file"):
                from dsad_readings.files.parquet import read_parquet
            return {"": read_parquet(file, source, options)}
        # A pipe can be read only once.
        look_ahead = partial(_count_lines, partial(_open, path), source) if file.seekable() else int
        return {"": _read_file(file, FilePipeline(source, options, look_ahead))}


def _source_name(path: FilePath) -> str:
    """The path as text that any message can carry, even if its bytes are not UTF-8."""
    return os.fsencode(path).decode("utf-8", "backslashreplace")


def sheets_among(sources: Iterable[str]) -> list[str]:
    """The sheets that tables with these sources were read from."""
    found = (re.match(r""".*, sheet (['"]).*?\1""", source) for source in sources)
    return list(dict.fromkeys(match[0] for match in found if match))


def _open(path: FilePath) -> IO[bytes]:
    return open(path, "rb")


@contextmanager
def _opened(path: FilePath) -> Iterator[tuple[IO[bytes], str]]:
    source = _source_name(path)
    try:
        with _open(path) as file:
            text.check_size(size := os.fstat(file.fileno()).st_size, size, source)
            yield file, source
    except OSError as error:
        raise InputError(f"{source}: cannot read the file: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{source}: there is not enough memory to read the file; {FEWER_VALUES}") from None


@contextmanager
def _needing(extra: str, what: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError:
        raise InputError(f"{what} needs an extra: pip install 'dsad[{extra}]'") from None


def _count_lines(open_again: Callable[[], IO[bytes]], source: str) -> int:
    with open_again() as file:
        chunks = iter(partial(text.unpacked(file, source, []).read, text.CHUNK_BYTES), b"")
        return sum(chunk.count(b"\n") or chunk.count(b"\r") for chunk in chunks)


def _read_archive(file: IO[bytes], source: str, options: ReadOptions, joins: bool) -> dict[str, Table]:
    def read(name: str) -> archives.Member:
        look_ahead = partial(_count_lines, partial(archive.open, name), source)
        pipeline = FilePipeline(f"{source}/{name}", options, look_ahead)
        try:
            with archive.open(name) as member:
                return _read_file(member, pipeline)
        except InputError as error:
            return archives.Unreadable(error, pipeline.table_header)

    try:
        with zipfile.ZipFile(file) as archive:
            # A member never gives more bytes than it declares, so the limits are checked before any is read.
            sizes = [(each.file_size, each.compress_size) for each in archive.infolist()]
            text.check_size(sum(size for size, _ in sizes), sum(packed for _, packed in sizes), source)
            if "xl/workbook.xml" not in archive.namelist():
                return archives.read_members(archive, source, options, read, joins)
            with _needing("excel", f"{source}: a workbook"):
                from dsad_readings.files.workbook import open_sheet
            notes: list[str] = []
            with open_sheet(file, source, options, notes) as (sheet, blocks):
                tabs = options.config.model_copy(update={"delimiter": "tab"})
                pipeline = FilePipeline(sheet, replace(options, config=tabs), int)
                pipeline.notes += notes
                return {"": _read_text(blocks, pipeline)}
    except _ZIP_DAMAGE as error:
        raise InputError(f"{source}: cannot read the zip archive or workbook: {error}") from None


def _read_file(file: IO[bytes], pipeline: FilePipeline) -> Table:
    options = pipeline.options
    blocks = text.blocks(file, pipeline.source, options.config.encoding, pipeline.notes, options.is_lenient)
    return _read_text(blocks, pipeline)


def _read_text(blocks: Iterator[Block], pipeline: FilePipeline) -> Table:
    head, source, options = list[Block](), pipeline.source, pipeline.options
    lines = [""]
    for block in blocks:
        head.append(block)
        lines[block.line - 1 :] = block.text.removesuffix("\n").split("\n", HEAD_LINES)[:HEAD_LINES]
        if len(lines) >= HEAD_LINES or sum(len(each.text) for each in head) > 2 * text.MAX_LINE_LENGTH:
            break
    rows: DelimitedRows | JsonRows
    if _HTML.match(next(filter(str.strip, lines), "")):
        raise InputError(f"{source}: this is an HTML or XML page, not a table. Save the table as CSV")
    if first := first_record(lines, options.names, source):
        rows, pipeline.table_header = JsonRows(pipeline), options.names
    elif layout := find_layout(lines, source, options):
        rows, first = DelimitedRows(layout, pipeline), layout.data_line
        pipeline.table_header = tuple(pipeline.header) if layout.measured else ()
    elif pipeline.may_be_empty:
        return Table.empty(source)
    else:
        raise InputError(f"{source}: the file is empty, or has no header in its first {HEAD_LINES:,} lines")
    for content, line in itertools.chain(head, blocks):
        above = max(first - line, 0)
        rows.add(Block("".join(content.split("\n", above)[above:]), line + above))
    rows.finish()
    return pipeline.finish()


def read_devices(path: FilePath, config: DataConfig, device_column: str) -> Iterator[tuple[str, Table]]:
    """The rows of each device that `device_column` names, without that column."""
    options = ReadOptions.for_config(config)
    with_device = replace(options, kinds={**options.kinds, device_column: "text"})
    for table in read_parts(path, with_device, joins=True).values():
        own = table.resolve(device_column)
        if any(matches(name, table.header) == [own] for name in options.names):
            raise InputError(f"{table.source}: the device column {own!r} cannot also be part of the model")
        if len(table.columns[own].levels) > MAX_DEVICES:
            raise InputError(f"{table.source}: column {own!r} names more than {MAX_DEVICES:,} devices")
        if not (column := table.column(own).compact()).levels:
            raise InputError(f"{table.source}: column {own!r} names no device")
        rest = replace(table, columns={name: each for name, each in table.columns.items() if name != own})
        rest, dropped = rest.dropping(column.missing, f"missing {own}"), None
        for device, rows in zip(column.levels, split_by([column.values[~column.missing]]), strict=True):
            dropped = rest.dropped if dropped is None else {}  # lines of no device are counted once
            part = replace(rest.take(rows), source=f"{table.source} ({device})", dropped=dropped)
            yield device, in_wide_format(part, options)


def read_rows(path: FilePath) -> list[tuple[int, list[str]]]:
    """The lines of a small table of names as (line, cells), its header among them if it has one."""
    with _opened(path) as (file, source):
        found = (block.text.removesuffix("\n").split("\n") for block in text.blocks(file, source, None, []))
        lines = list(itertools.islice(itertools.chain.from_iterable(found), _MAX_PLAIN_ROWS + 1))
    if len(lines) > _MAX_PLAIN_ROWS:
        raise InputError(f"{source}: more than the limit of {_MAX_PLAIN_ROWS:,} lines")
    lines = ["" if line.lstrip().startswith((*COMMENT, "sep=")) else line for line in lines]

    def split(delimiter: str, lines: list[str]) -> list[tuple[int, list[str]]]:
        return [
            (line, row) for line, cells, _ in records(lines, 1, delimiter) if (row := list(trimmed(cells)))
        ]

    head = lines[:HEAD_LINES]
    best = max(candidates(head, None), key=lambda char: sum(len(row) > 1 for _, row in split(char, head)))
    return split(best, lines)
