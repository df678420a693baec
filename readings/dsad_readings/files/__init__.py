"""The adapter for data files as loggers write them. One reader serves `fit`, `agent` and `predict`.

Start at `reader`. `layout` finds the header of a text file, and `delimited` and `json_lines` its rows.
"""

from dsad_readings.files.reader import read_devices, read_lines, read_parts, read_rows, read_table
from dsad_readings.files.text import packing
from dsad_readings.files.writer import write_csv
from dsad_readings.pipeline import ReadOptions

__all__ = [
    "ReadOptions",
    "packing",
    "read_devices",
    "read_lines",
    "read_parts",
    "read_rows",
    "read_table",
    "write_csv",
]
