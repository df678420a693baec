"""Parquet files, through pyarrow. Each value is read as the same cell would be in a file of text."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_readings.files.collector import Collector
from dsad_readings.files.header import column_names, stated_units
from dsad_readings.files.options import ReadOptions
from dsad_readings.syntax.names import tidy
from dsad_readings.table.cells import Markers
from dsad_readings.table.column import MAX_COLUMNS
from dsad_readings.table.records import cell_text
from dsad_readings.table.table import Table
from dsad_readings.times.detection import FIRST_CELLS

# Arrow's own allocator reserves a gigabyte of addresses, which count against `ulimit -v`.
os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

_ROWS_PER_BATCH, _VALUES_PER_BATCH = 65_536, 2**22
_LONGEST_LIST = 64  # as in JSON: a longer one is a spectrum or a picture
_UNNAMED_INDEX = re.compile(r"__(index_level_\d+|null_dask_index)__")


def collect_parquet(file: BinaryIO, options: ReadOptions, source: str) -> Table:
    try:
        parquet = pq.ParquetFile(file, pre_buffer=False)
        rows, width = parquet.metadata.num_rows, max(parquet.metadata.num_columns, 1)
        collector = Collector(source, replace(options, decimal="."), count_lines=lambda: rows)
        index, done = _stored_index(parquet.schema_arrow), 0
        size = min(_ROWS_PER_BATCH, _VALUES_PER_BATCH // width + 1)
        for batch in parquet.iter_batches(size, use_threads=False):
            batch.validate(full=True)
            _add_batch(batch, range(done + 1, done + len(batch) + 1), index, collector)
            done += len(batch)
    except (MemoryError, InputError):
        raise
    except (pa.ArrowException, OSError, OverflowError, ValueError, KeyError) as error:
        raise InputError(f"{source}: cannot read the Parquet file: {error}") from None
    table = collector.table([])
    unused = collector.stored_index - {*table.columns, *(table.times.columns if table.times else ())}
    notes = (
        f"{source}: column {name!r} is the stored index, so it is a feature only if --features names it"
        for name in sorted(unused)
        if not (options.only_named or _UNNAMED_INDEX.fullmatch(name))
    )
    return replace(table, lines=None, notes=(*table.notes, *notes))


def _stored_index(schema: Any) -> set[str]:
    """The columns in which a data frame has kept its index."""
    names = set(filter(_UNNAMED_INDEX.fullmatch, schema.names))
    with suppress(ValueError, TypeError, KeyError):
        names.update(name for name in schema.pandas_metadata["index_columns"] if isinstance(name, str))
    return names


def _add_batch(batch: Any, lines: range, index: set[str], collector: Collector) -> None:
    leaves = [leaf for each in zip(batch.schema.names, batch.columns, strict=True) for leaf in _leaves(*each)]
    stated = [name for name, _ in leaves]
    names = column_names([tidy(name) for name in stated], collector.options.rename)
    collector.header = tuple(dict.fromkeys([*collector.header, *names]))
    if len(collector.header) > MAX_COLUMNS or len(set(names)) < len(names):
        raise InputError(
            f"{collector.source}: two columns have one name, or there are more than {MAX_COLUMNS:,}"
        )
    collector.units |= dict(filter(all, zip(names, stated_units(stated, ()), strict=True)))
    columns: dict[str, NDArray[np.float64] | list[str]] = {}
    for name, (own, column) in zip(names, leaves, strict=True):
        is_numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        if own in index and is_numeric:
            collector.stored_index.add(name)
        if not collector.needs(name, _cells(column[:FIRST_CELLS])):
            continue
        collector.open_column(name)
        # As a float, a long id would lose its last digits.
        if pa.types.is_floating(column.type) or (is_numeric and collector.takes_numbers(name)):
            columns[name] = _numbers(column, Markers.of(name, collector.options.na_values, names))
        else:
            columns[name] = _cells(column)
    collector.add(lines, columns)


def _leaves(name: str, column: Any) -> Iterator[tuple[str, Any]]:
    """The plain columns in a nested one, named as in JSON: `outer.inner`, and `outer.0` for a list."""
    kind = column.type
    parts: list[tuple[Any, Any]] = []
    if isinstance(kind, pa.BaseExtensionType):
        yield from _leaves(name, column.storage)
    elif pa.types.is_dictionary(kind):
        yield from _leaves(name, column.dictionary_decode())
    elif not pa.types.is_nested(kind):
        yield name, column
    elif pa.types.is_struct(kind):
        parts = [(field.name, part) for field, part in zip(kind, column.flatten(), strict=True)]
    elif pa.types.is_map(kind):
        keys = column.keys.unique() if not pa.types.is_nested(kind.key_type) else ()
        if 0 < len(keys) <= MAX_COLUMNS:
            found = (pc.map_lookup(column, key, "first") for key in keys)
            parts = list(zip(_cells(keys), found, strict=True))
    elif (longest := pc.max(pc.list_value_length(column)).as_py() or 0) <= _LONGEST_LIST:
        parts = [(at, _elements(column, at)) for at in range(longest)]
    for key, part in parts:
        yield from _leaves(f"{name}.{key}", part)


def _elements(lists: Any, at: int) -> Any:
    """Null where a list is shorter."""
    lengths = np.nan_to_num(_floats(pc.list_value_length(lists))).astype(np.int64)
    starts, is_there = np.cumsum(lengths) - lengths, np.packbits(lengths > at, bitorder="little")
    places = pa.Array.from_buffers(
        pa.int64(), len(lists), [pa.py_buffer(is_there), pa.py_buffer(starts + at)]
    )
    return lists.flatten().take(places)


def _floats(column: Any) -> NDArray[np.float64]:
    """From the buffers, because `to_numpy` imports pandas where that is installed."""
    floats = column.cast(pa.float64(), safe=False)
    values = np.frombuffer(floats.buffers()[1], np.float64, len(floats), 8 * floats.offset)
    if not floats.null_count:
        return values
    is_valid = np.unpackbits(np.frombuffer(floats.buffers()[0], np.uint8), bitorder="little")
    return np.where(is_valid[floats.offset :][: len(floats)], values, np.nan)


def _numbers(column: Any, markers: Markers) -> NDArray[np.float64]:
    """A short float is the shortest decimal that gives it: 49.9, and not 49.900001525878906."""
    if pa.types.is_integer(column.type) or column.type.bit_width == 64:
        return _floats(column)
    short = _floats(column).astype(f"f{column.type.bit_width // 8}")
    values = _floats(column.cast(pa.string())) if short.itemsize == 4 else short.astype(str).astype(float)
    with np.errstate(over="ignore"):  # a marker may have more digits than the column can hold
        for marker in np.array(markers.numbers).astype(short.dtype):
            values = np.where(short == marker, np.nan, values)
    return values


def _cells(column: Any) -> list[str]:
    kind = column.type
    if pa.types.is_floating(kind):
        column = column.cast(pa.float64()).cast(pa.string())
    elif pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_time(kind):
        column = column.cast(pa.string())  # Python's own types have no nanoseconds
    elif pa.types.is_duration(kind) and kind.unit == "ns":
        column = column.cast(pa.duration("us"), safe=False)
    return [_decoded(cell) if isinstance(cell, bytes) else cell_text(cell) for cell in column.to_pylist()]


def _decoded(cell: bytes) -> str:
    """Some writers store text as bytes. Others, such as a UUID's, are given in hexadecimal."""
    with suppress(UnicodeDecodeError):
        if (text := cell.decode()).isprintable():
            return text
    return cell.hex()
