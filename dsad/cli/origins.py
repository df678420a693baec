"""The rows that `dsad predict --origins` names."""

from pathlib import Path

import numpy as np

from dsad_errors import InputError
from dsad_readings.table.table import Table
from dsad_readings.times.zones import in_zone, parse_instant
from dsad_solver.arrays import Mask


def rows_listed(path: Path, table: Table, zone: str | None) -> Mask:
    """The file has a time on each line. One that no row has is an error, or lines would shift unnoticed."""
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if table.times is None:
        raise InputError(table.time_fault or f"{table.source}: --origins needs rows with a time")
    listed = {
        number: round(1000 * parse_instant(text, f"{path}, line {number}", zone))
        for number, text in enumerate(lines, 1)
        if text.strip()
    }
    moments = np.rint(1000 * in_zone(table.times, zone).instants)
    present = set(moments.tolist())
    for number, moment in listed.items():
        if moment not in present:
            raise InputError(
                f"{path}, line {number}: {table.source} has no row at {lines[number - 1].strip()}"
            )
    return np.isin(moments, list(listed.values()))
