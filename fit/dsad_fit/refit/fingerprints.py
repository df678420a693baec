"""Which rows have changed, told without keeping the rows."""

import zlib

import numpy as np
from numpy.typing import NDArray

from dsad_readings.table.table import Table

_SKETCH = 512
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def row_hashes(table: Table) -> NDArray[np.uint32]:
    """A missing value adds nothing, so a column that later rows bring leaves earlier hashes as they were.

    Checkpoints store them, so the recipe must not change.
    """
    columns = {name: column.values for name, column in table.columns.items() if not column.levels}
    total = np.zeros(table.rows, np.uint64)
    for name, values in (columns | ({"": table.times.wall} if table.times else {})).items():
        salt = np.uint64(zlib.crc32(name.encode(errors="replace")))
        mixed = (np.array(values, np.float64).view(np.uint64) ^ salt) * _MIXER
        for _ in range(2):
            mixed = (mixed ^ (mixed >> np.uint64(32))) * _MIXER
        total += mixed * ~np.isnan(values)
    return (total >> np.uint64(32)).astype(np.uint32)


def sketch_of(table: Table) -> bytes:
    """The least hashes, which are a sample of the rows that two tables agree on."""
    return np.unique(row_hashes(table))[:_SKETCH].astype("<u4").tobytes()


def changed_share(before: bytes, now: bytes) -> float:
    """Of the rows in either table, those that are not in both."""
    old, new = np.frombuffer(before, "<u4"), np.frombuffer(now, "<u4")
    sample = np.unique(np.r_[old, new])[:_SKETCH]
    is_shared = np.isin(sample, old, assume_unique=True) & np.isin(sample, new, assume_unique=True)
    return float(np.mean(~is_shared)) if len(sample) else 0.0
