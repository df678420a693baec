"""Parquet files, through pyarrow."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dsad_data.errors import InputError
from dsad_data.files.collector import Collector
from dsad_data.files.header import column_names, stated_units
from dsad_data.files.options import ReadOptions
from dsad_data.syntax.names import tidy
from dsad_data.table.column import MAX_COLUMNS
from dsad_data.table.records import cell_text
from dsad_data.table.table import Table
from dsad_data.times.detection import FIRST_CELLS

_ROWS_PER_BATCH = 65_536


def collect_parquet(file: BinaryIO, options: ReadOptions, source: str) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ModuleNotFoundError:
        raise InputError(f"{source}: a Parquet file needs an extra: pip install 'dsad[parquet]'") from None
    try:
        parquet = pyarrow.parquet.ParquetFile(file)
        collector = Collector(
            source, replace(options, decimal="."), count_lines=lambda: parquet.metadata.num_rows
        )
        done = 0
        for batch in parquet.iter_batches(_ROWS_PER_BATCH):
            flat = pyarrow.Table.from_batches([batch]).flatten()
            collector.header = names = column_names(
                [tidy(name) for name in flat.column_names], options.rename
            )
            if len(names) > MAX_COLUMNS or len(set(names)) < len(names):
                raise InputError(
                    f"{source}: two columns have one name, or there are more than {MAX_COLUMNS:,}"
                )
            collector.units = dict(filter(all, zip(names, stated_units(flat.column_names, ()), strict=True)))
            columns = {
                name: _values(column)
                for name, column in zip(names, flat.columns, strict=True)
                if collector.needs(name, [cell_text(cell) for cell in column[:FIRST_CELLS].to_pylist()])
            }
            collector.add(range(done + 1, done + len(flat) + 1), columns)
            done += len(flat)
    except (pyarrow.ArrowException, OSError, OverflowError) as error:
        raise InputError(f"{source}: cannot read the Parquet file: {error}") from None
    return replace(collector.table([]), lines=None)


def _values(column: Any) -> NDArray[np.float64] | list[str]:
    import pyarrow

    if pyarrow.types.is_integer(column.type) or pyarrow.types.is_floating(column.type):
        return np.asarray(column.cast(pyarrow.float64(), safe=False).to_numpy(), np.float64)
    return [cell_text(cell) for cell in column.to_pylist()]
