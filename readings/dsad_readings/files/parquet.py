"""Parquet files, through pyarrow. Each value is read as the same cell would be in a file of text."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np

from dsad_errors import InputError
from dsad_readings.files.damage import FilePipeline
from dsad_readings.pipeline import ReadOptions
from dsad_readings.records import LONGEST_LIST
from dsad_readings.table.cells import Markers, cell_text
from dsad_readings.table.column import MAX_COLUMNS
from dsad_readings.table.column_builder import Cells
from dsad_readings.table.table import Table
from dsad_readings.times.detection import FIRST_CELLS
from dsad_readings.times.stamps import Floats

# Arrow's own allocator reserves a gigabyte of addresses, which count against `ulimit -v`.
os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

_ROWS_PER_BATCH, _VALUES_PER_BATCH = 65_536, 2**22
_UNNAMED_INDEX = re.compile(r"__(index_level_\d+|null_dask_index)__")


def read_parquet(file: IO[bytes], source: str, options: ReadOptions) -> Table:
    try:
        parquet = pq.ParquetFile(file, pre_buffer=False)
        pipeline = FilePipeline(source, options, lambda: parquet.metadata.num_rows)
        pipeline.place_word, pipeline.decimal = "row", "."
        size = min(_ROWS_PER_BATCH, _VALUES_PER_BATCH // max(parquet.metadata.num_columns, 1) + 1)
        for batch in parquet.iter_batches(size, use_threads=False):
            batch.validate(full=True)
            _add_batch(batch, pipeline)
    except (MemoryError, InputError):
        raise
    except (pa.ArrowException, OSError, OverflowError, ValueError, KeyError) as error:
        raise InputError(f"{source}: cannot read the Parquet file: {error}") from None
    table = pipeline.finish()
    index = set(filter(_UNNAMED_INDEX.fullmatch, table.columns))  # where a data frame has kept its index
    with suppress(ValueError, TypeError, KeyError):
        index.update(map(str, parquet.schema_arrow.pandas_metadata["index_columns"]))
    columns, notes = dict(table.columns), list(table.notes)
    for name in sorted(index & columns.keys() - options.kinds.keys()):
        if not columns[name].levels and columns.pop(name):
            is_time = name in (table.times.columns if table.times else ())
            note = f"{source}: column {name!r} is the stored index: only --features makes it a feature"
            notes += [note] * (not (is_time or _UNNAMED_INDEX.fullmatch(name)))
    return replace(table, columns=columns, notes=tuple(notes))


def _add_batch(batch: Any, pipeline: FilePipeline) -> None:
    leaves = [leaf for each in zip(batch.schema.names, batch.columns, strict=True) for leaf in _leaves(*each)]
    columns: dict[str, Cells] = {}
    for name, (_, column) in zip(pipeline.name([name for name, _ in leaves]), leaves, strict=True):
        if pipeline.needs(name, _cells(column[:FIRST_CELLS])):
            # As a float, a long id would lose its last digits.
            is_numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
            markers = Markers.of(name, pipeline.options.config.na_values, pipeline.header)
            columns[name] = (
                _numbers(column, markers) if is_numeric and pipeline.takes_numbers(name) else _cells(column)
            )
    pipeline.add(range(len(pipeline.lines) + 1, len(pipeline.lines) + len(batch) + 1), columns)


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
            parts = list(
                zip(_cells(keys), (pc.map_lookup(column, key, "first") for key in keys), strict=True)
            )
    elif (longest := pc.max(pc.list_value_length(column)).as_py() or 0) <= LONGEST_LIST:
        padded = pc.list_slice(column, 0, longest or 1, return_fixed_size_list=True)
        parts = [(at, pc.list_slice(padded, at, at + 1).values) for at in range(longest)]
    for key, part in parts:
        yield from _leaves(f"{name}.{key}", part)


def _numbers(column: Any, markers: Markers) -> Floats:
    """A short float is the shortest decimal that gives it: 49.9, and not 49.900001525878906."""
    floats = column.cast(pa.float64(), safe=False)
    values = np.full(len(column), np.nan)
    # `to_numpy` would import pandas where that is installed.
    values[np.from_dlpack(floats.is_valid().cast(pa.uint8())) > 0] = np.from_dlpack(floats.drop_null())
    if pa.types.is_integer(column.type) or column.type.bit_width == 64:
        return values
    short = values.astype(f"f{column.type.bit_width // 8}")
    values = (
        _numbers(column.cast(pa.string()).cast(pa.float64()), markers)
        if short.itemsize == 4
        else short.astype(str).astype(float)
    )
    with np.errstate(over="ignore"):  # a marker may have more digits than the column can hold
        return np.where(np.isin(short, np.array(markers.numbers).astype(short.dtype)), np.nan, values)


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
    text = cell.decode(errors="surrogateescape")
    return text if text.isprintable() else cell.hex()
