"""Data files as loggers write them. One reader serves `fit`, `agent` and `predict`."""

from dsad_readings.files.options import ReadOptions
from dsad_readings.files.reader import (
    Bookmark,
    read_appended,
    read_devices,
    read_lines,
    read_parts,
    read_rows,
    read_table,
)
from dsad_readings.files.source import packing
from dsad_readings.files.writer import write_csv

__all__ = [
    "Bookmark",
    "ReadOptions",
    "packing",
    "read_appended",
    "read_devices",
    "read_lines",
    "read_parts",
    "read_rows",
    "read_table",
    "write_csv",
]
