"""From the files on a command line to named devices."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from dsad_data.errors import InputError
from dsad_data.files import read_devices, read_table
from dsad_data.limits import MAX_DEVICES
from dsad_data.table.column_check import check_columns
from dsad_data.table.table import Table
from dsad_protocol.config.devices import check_device_id
from dsad_protocol.config.model import ModelConfig
from dsad_protocol.limits import MAX_ID_LENGTH


def name_devices(paths: Sequence[Path]) -> dict[str, Path]:
    """Each file under its stem. Files that share a stem get as much of their paths as tells them apart."""
    _refuse_repeats(paths)
    choices = [_names(path) for path in paths]
    while True:
        uses = Counter(names[0] for names in choices)
        clashing = [(names, path) for names, path in zip(choices, paths, strict=True) if uses[names[0]] > 1]
        if not clashing:
            return {names[0]: path for names, path in zip(choices, paths, strict=True)}
        if all(len(names) == 1 for names, _ in clashing):
            raise InputError(f"{clashing[0][1]} would name the same device as another file: rename it")
        for names, _ in clashing:
            names[:] = names[1:] or names


def _names(path: Path) -> list[str]:
    """What the file's device might be called, from the shortest name on."""
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    folders = path.absolute().parts[1:-1]
    ends = (stem.strip() or path.name, path.name)
    names = ("/".join((*folders[len(folders) - up :], end)) for up in range(len(folders) + 1) for end in ends)
    return [_as_id(name) for name in names]


def _as_id(name: str) -> str:
    text = os.fsencode(name).decode(errors="surrogateescape")  # as UTF-8, whatever the locale
    legible = "".join(letter if letter.isprintable() else "_" for letter in text)
    return legible[-MAX_ID_LENGTH:].strip() or "_"


def _refuse_repeats(paths: Sequence[Path]) -> None:
    if len(paths) > MAX_DEVICES:
        raise InputError(f"{len(paths):,} files are more than the limit of {MAX_DEVICES:,}")
    seen: dict[tuple[int, int], Path] = {}
    for path in paths:
        try:
            status = path.stat()
        except OSError:
            continue  # the reader says why
        if (identity := (status.st_dev, status.st_ino)) in seen:
            again = "is given twice" if seen[identity] == path else f"is the same file as {seen[identity]}"
            raise InputError(f"{path} {again}, so its rows would count double")
        seen[identity] = path


def read_tables(
    paths: Sequence[Path], config: ModelConfig, device_column: str | None, on_file: Callable[[Path], None]
) -> dict[str, Table]:
    """Each device's rows, checked against `config`. With a device column, a device may span files."""
    parts: dict[str, list[Table]] = {}
    for name, path in name_devices(paths).items():
        on_file(path)
        found = (
            read_devices(path, config, device_column) if device_column else {name: read_table(path, config)}
        )
        for device, table in found.items():
            check_columns(table, config)
            parts.setdefault(check_device_id(device), []).append(table)
    return {
        device: tables[0] if len(tables) == 1 else Table.concat(f"device {device}", tables)
        for device, tables in parts.items()
    }
