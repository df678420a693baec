"""From the files on a command line to named devices."""

import os
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from pathlib import Path

from dsad.cli.terminal import tell
from dsad_errors import InputError
from dsad_errors.limits import MAX_DEVICES, MAX_ID_LENGTH
from dsad_errors.wording import listing
from dsad_model.settings import ModelConfig
from dsad_readings.files import ReadOptions, read_devices
from dsad_readings.files.reader import in_wide_format, read_parts
from dsad_readings.syntax.units import conversion
from dsad_readings.table.column_check import check_columns, lacks_target, require_a_target
from dsad_readings.table.joins.joining import one_device
from dsad_readings.table.table import Table
from dsad_service.devices import check_device_id


def name_devices(paths: Sequence[Path]) -> dict[str, Path]:
    """Each file under its stem. Files that share a stem get as much of their paths as tells them apart."""
    _refuse_repeats(paths)
    choices = [possible_names(path) for path in paths]
    while True:
        uses = Counter(names[0] for names in choices)
        clashing = [(names, path) for names, path in zip(choices, paths, strict=True) if uses[names[0]] > 1]
        if not clashing:
            return {names[0]: path for names, path in zip(choices, paths, strict=True)}
        if all(len(names) == 1 for names, _ in clashing):
            raise InputError(f"{clashing[0][1]} would name the same device as another file: rename it")
        for names, _ in clashing:
            names[:] = names[1:] or names


def possible_names(path: Path) -> list[str]:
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
            read_devices(path, config, device_column)
            if device_column
            else _by_file(name, path, config, parts)
        )
        for device, table in found:
            parts.setdefault(check_device_id(device), []).append(table)
    if len(parts) > MAX_DEVICES:
        raise InputError(f"{len(parts):,} devices are more than the limit of {MAX_DEVICES:,}")
    tables = {device: one_device(f"device {device}", own, config) for device, own in parts.items()}
    for table in tables.values():
        check_columns(table, config)
    require_a_target(tables.values(), config)
    if without := [device for device, table in tables.items() if lacks_target(table, config)]:
        tell(f"Note: with no {config.target!r}, these only get the model: {listing(without)}")
        tables |= {device: Table.empty(tables[device].source) for device in without}
    _check_units(tables.values(), config)
    return tables


def _by_file(
    name: str, path: Path, config: ModelConfig, taken: Container[str]
) -> Iterator[tuple[str, Table]]:
    """An archive stands for its files, each a device."""
    options = ReadOptions.for_config(config)
    members = read_parts(path, options)
    for member, table in members.items():
        names = [Path(member).stem, f"{name}/{member}"] if len(members) > 1 else [name]
        yield (
            _as_id(next((each for each in names if each not in taken), names[-1])),
            in_wide_format(table, options),
        )


def _check_units(tables: Iterable[Table], config: ModelConfig) -> None:
    """A running network goes on without such a device. Here the files can be mended first."""
    first: dict[str, tuple[str, str]] = {}
    for table in tables:
        for name in config.named_columns if table.rows else ():
            if unit := table.columns[table.resolve(name)].unit:
                source, usual = first.setdefault(name, (table.source, unit))
                if conversion(unit, usual) is None:
                    raise InputError(
                        f"column {name!r} is in {usual!r} in {source} but in {unit!r} in "
                        f"{table.source}, and dsad "
                        "cannot convert between them. If they are the same unit, spell it alike in both files"
                    )
