"""Rows given as JSON objects, turned into columns of cells."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from dsad_errors import InputError
from dsad_readings.syntax.names import fold, renamed, tidy
from dsad_readings.syntax.units import unit_in_name
from dsad_readings.table.column import MAX_COLUMNS
from dsad_readings.times.detection import name_key

_VALUE_NAMES = frozenset({"value", "val", "state", "reading", "result", "measurement", "samplemeasurement"})
_UNIT_NAMES = frozenset({"unit", "units", "unitofmeasurement", "unitsofmeasure", "uom"})
_MAX_DEPTH = 8
_LONGEST_LIST = 64  # a longer one is a spectrum or a picture, and stays one cell
_MAX_CELLS = 10_000_000  # rows that each bring new fields would otherwise take quadratic memory


class FieldRecord(dict[str, Any]):
    """A row's fields, and what its message said about them."""

    def __init__(
        self, values: Any = (), units: Mapping[str, str] | None = None, is_part: bool = False
    ) -> None:
        super().__init__(values)
        self.units = dict(units or {})
        self.is_part = is_part  # other messages bring the rest of the row


def as_record(row: Mapping[str, Any]) -> FieldRecord:
    return row if isinstance(row, FieldRecord) else FieldRecord(row)


def cell_text(value: object) -> str:
    return "" if value is None else str(value)


def fields(record: Mapping[str, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """A record's names and values. Those of a nested object are `outer.inner`, and of a list `outer.0`."""
    for key, value in record.items():
        if isinstance(value, list) and len(value) <= _LONGEST_LIST:
            value = {str(at): element for at, element in enumerate(value)} or None
        if isinstance(value, dict) and value and depth < _MAX_DEPTH:
            yield from fields(value, f"{prefix}{key}.", depth + 1)
        else:
            yield f"{prefix}{key}", value


def is_value_name(name: str) -> bool:
    return name_key(name) in _VALUE_NAMES


def is_unit_name(name: str) -> bool:
    return name_key(name) in _UNIT_NAMES


class FieldNames:
    """Gives the keys of many records one spelling each. Keys that stand in one record stay distinct."""

    def __init__(self, rename: Sequence[str] = ()) -> None:
        self.stated_units: dict[str, str] = {}
        self._rename = rename
        self.header: list[str] = []
        self._spellings: dict[str, list[str]] = {}

    def of(self, keys: Sequence[str], place: str) -> list[str]:
        own = [renamed(tidy(key), self._rename) for key in keys]
        self.stated_units |= {
            name: unit for name, key in zip(own, keys, strict=True) if (unit := unit_in_name(key))
        }
        taken = set(own)
        names = []
        for name in own:
            known = self._spellings.setdefault(fold(name), [])
            if name not in known:
                if len(known) == 1 and known[0] not in taken:
                    name = known[0]
                    taken.add(name)
                else:
                    known.append(name)
                    self.header.append(name)
            names.append(name)
        if len(self.header) > MAX_COLUMNS:
            raise InputError(f"{place}: more than {MAX_COLUMNS:,} different fields")
        if len(set(names)) < len(names):
            raise InputError(f"{place}: field {max(names, key=names.count)!r} is given twice")
        return names


def columns_of(
    records: Sequence[Any], place: Callable[[int], str], names: FieldNames | None = None
) -> dict[str, list[str]]:
    """Each field's cells, as the text that a file would hold. `place` names a row for a message."""
    names = names or FieldNames()
    columns: dict[str, list[str]] = {}
    keys: tuple[str, ...] = ()
    targets: list[list[str]] = []
    for row, record in enumerate(records):
        if not isinstance(record, Mapping):
            raise InputError(f"{place(row)}: expected an object of column names and values")
        pairs = list(fields(record))
        if keys != (keys := tuple(key for key, _ in pairs)):
            own = names.of(keys, place(row))
            if len(names.header) * len(records) > _MAX_CELLS:
                raise InputError(f"{place(row)}: too many different fields for this many rows")
            columns |= {name: [""] * len(records) for name in own if name not in columns}
            targets = [columns[name] for name in own]
        for cells, (_, value) in zip(targets, pairs, strict=True):
            cells[row] = cell_text(value)
    return columns
