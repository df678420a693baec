"""JSON as devices send it, turned into flat records. It is the same in a file and in a message.

Many messages name each quantity in a value: SenML, lists of names and values, or a number on a topic.
"""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from dsad_errors import InputError
from dsad_errors.wording import quoted
from dsad_readings.syntax.names import matches, renamed, tidy
from dsad_readings.syntax.units import is_known_unit
from dsad_readings.table.cells import cell_text, parse_number
from dsad_readings.table.column import MAX_COLUMNS
from dsad_readings.table.joins.series import is_label_name, is_unit_name, is_value_name
from dsad_readings.times.detection import may_hold_time, name_key

TOPIC = "topic"
_NAME_KEYS = ("n", "name", "parameter", "param", "variable", "metric", "quantity", "valuetype", "entityid")
_VAGUE_NAME_KEYS = ("key", "tag", "type", TOPIC)
_NAME_LISTS = ("names", "keys", "fields", "columns", "dsnames")
_OTHER_VALUE_KEYS = re.compile(r"v|payload|(int|long|float|double|boolean|string)value")
_SENML_KEYS = frozenset(
    {"bn", "bt", "bu", "bv", "bs", "bver", "n", "u", "t", "ut", "v", "vb", "vs", "vd", "s"}
)
_FIRST_ABSOLUTE_TIME = 2**28  # RFC 8428: a smaller time counts from now
_DEEPEST = 8
LONGEST_LIST = 64  # a longer one is a spectrum or a picture, and stays one cell
# What printf and Arduino write for a failed reading. A string is matched whole, so that it is passed over.
_FAILED = re.compile(r"nan|inf(?:inity)?|ovf", re.IGNORECASE)
_STRING_OR_FAILED = re.compile(
    rf'("(?:[^"\\]++|\\.)*+"?)|(?<![\w.])[-+]?(?:{_FAILED.pattern})\b', re.IGNORECASE
)


class Record(dict[str, Any]):
    """A row's fields, side by side, and what its message said about them."""

    units: Mapping[str, str] = {}
    is_part = False  # other messages may bring the rest of the row


def with_nulls(text: str) -> str:
    """A bare `nan` or `inf` is no JSON, but it should cost only its own value."""
    return _STRING_OR_FAILED.sub(lambda match: match[1] or "null", text) if _FAILED.search(text) else text


def fields(record: Mapping[str, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """A record's names and values. Those of a nested object are `outer.inner`, and of a list `outer.0`."""
    for key, value in record.items():
        if isinstance(value, list) and len(value) <= LONGEST_LIST:
            value = {str(at): element for at, element in enumerate(value)} or None
        if isinstance(value, dict) and value and depth < _DEEPEST:
            yield from fields(value, f"{prefix}{key}.", depth + 1)
        else:
            yield f"{prefix}{key}", value


class _Entry(NamedTuple):
    name: str
    path: str  # the whole topic, or the name behind its base name
    value: Any
    unit: Any
    time: tuple[tuple[str, Any], ...]  # the fields that say when
    labels: tuple[tuple[str, Any], ...] = ()  # those that may say where


class Unpacker:
    """Turns messages into records. `wanted` are the columns that the model names."""

    def __init__(self, wanted: Sequence[str], rename: Sequence[str]) -> None:
        self.wanted, self._rename = wanted, rename
        self._paths: dict[str, str] = {}  # of each name so far

    def rows(self, rows: Sequence[dict[str, Any]], now: float | None = None) -> list[Record]:
        """Of a batch, or of one line's list."""
        if (entries := self._senml(rows, now)) is not None:
            return self._records(entries)
        found: list[Record] = []
        pairs = ((row, self._lone_entry(row)) for row in rows)
        for are_entries, run in itertools.groupby(pairs, lambda pair: pair[1] is not None):
            if are_entries:
                found += self._records(entry for _, entry in run if entry)
            else:
                found += (record for row, _ in run for record in self.opened(row, now))
        return found

    def opened(self, row: dict[str, Any], now: float | None = None) -> list[Record]:
        """An object, with the entries of its lists as fields. If they differ in time, one for each time."""
        if not any(isinstance(each, list | dict) for each in row.values()):
            return [Record(row)]
        entries: list[_Entry] = []
        rest = Record(fields(self._without_lists(row, entries, now)))
        records = self._records(entries)
        for record in records:
            record.update({key: value for key, value in rest.items() if key not in record})
        return records or [rest]

    def _without_lists(
        self, row: dict[str, Any], entries: list[_Entry], now: float | None, path: tuple[str, ...] = ()
    ) -> dict[str, Any]:
        lists = {name_key(key): value for key, value in row.items() if isinstance(value, list)}
        names = next((lists[key] for key in _NAME_LISTS if key in lists), ())
        rest = {}
        for key, value in row.items():
            if isinstance(value, dict) and len(path) < _DEEPEST:
                value = self._without_lists(value, entries, now, (*path, key))
            elif isinstance(value, list):
                are_named = name_key(key) == "values" and len(names) == len(value)
                pairs = zip(names, value, strict=False)
                items = [{"name": name, "value": each} for name, each in pairs] if are_named else value
                found = self._listed(items, now)
                # A model that names its fields by position goes on reading them so.
                if found and not any(
                    self._is_wanted(name) for name, _ in fields({".".join((*path, key)): value})
                ):
                    entries += found
                    continue
            rest[key] = value
        return rest

    def _listed(self, items: Sequence[Any], now: float | None) -> list[_Entry]:
        """Nothing unless most items are readings, and no two are of one quantity and time."""
        if (found := self._senml(items, now)) is None:
            items = [_from_pair(item) for item in items]
            # The key that names a wanted quantity names the others too.
            named = next(filter(None, map(self._key_of_wanted, items)), None)
            found = [entry for item in items if (entry := self._entry(item, named))]
            found = found if 2 * len(found) > len(items) else []
        return found if len({(each.path, str(each.time)) for each in found}) == len(found) else []

    def _is_wanted(self, name: str) -> bool:
        return bool(matches(renamed(tidy(name), self._rename), self.wanted))

    def _key_of_wanted(self, item: Any) -> str | None:
        pairs = item.items() if isinstance(item, dict) else ()
        return next((key for key, text in pairs if isinstance(text, str) and self._is_wanted(text)), None)

    def _lone_entry(self, row: Any) -> _Entry | None:
        """A row of long format. A word that the model does not need is no reading."""
        if (entry := self._entry(row)) is None or any(self._is_wanted(key) for key, _ in fields(row)):
            return None
        if self._is_wanted(entry.name) or self._is_wanted(entry.path):
            return entry
        if entry.name == "readings":
            raise InputError(
                "a bare value needs a topic that names it; or send an object of names and values"
            )
        return entry if entry.value is None or _number(entry.value) is not None else None

    def _entry(self, item: Any, named: str | None = None) -> _Entry | None:
        """`named` is the key that holds the name in other items of its list."""
        if not isinstance(item, dict) or not (keys := list(filter(_is_value_key, item))):
            return None
        key = min(keys, key=lambda key: name_key(key) in ("state", "measurement", "payload"))
        texts = {name: text for name, text in item.items() if name != key and isinstance(text, str) and text}
        usual = (
            name for kind in (*_NAME_KEYS, *_VAGUE_NAME_KEYS) for name in texts if name_key(name) == kind
        )
        named = named if named in texts else self._key_of_wanted(texts) or next(usual, None)
        if named is None or isinstance(item[key], list | dict):
            return None
        rest = dict(fields({name: value for name, value in item.items() if name not in (key, named)}))
        return _Entry(
            _name_in_topic(texts[named]) if named == TOPIC else texts[named],
            texts[named],
            item[key],
            next((value for name, value in rest.items() if name == "u" or is_unit_name(name)), None),
            tuple((name, value) for name, value in rest.items() if may_hold_time(name, [cell_text(value)])),
            tuple((name, value) for name, value in rest.items() if is_label_name(name)),
        )

    def _senml(self, items: Sequence[Any], now: float | None) -> list[_Entry] | None:
        """Base fields hold until they are given again."""
        if not _is_senml(items) or any(key in item for item in items for key in self.wanted):
            return None
        base: dict[str, Any] = {}
        entries = []
        for item in items:
            if label := next((key for key in item if key.endswith("_")), None):
                raise InputError(
                    f"SenML's label {quoted(label)} must be understood, and dsad does not know it"
                )
            base |= {key: value for key, value in item.items() if key.startswith("b")}
            time = _senml_number(base, "bt") + _senml_number(item, "t")
            is_relative = time < _FIRST_ABSOLUTE_TIME
            when = (
                ("t", time)
                if is_relative and not now
                else ("time", time + (now if now and is_relative else 0))
            )
            path = cell_text(base.get("bn")) + cell_text(item.get("n"))
            name = cell_text(item.get("n")) or _name_in_topic(path.replace(":", "/"))
            for key in (key for key in ("v", "vb", "vs", "s") if key in item):
                value = item[key]
                if f"b{key}" in base and (number := _number(value)) is not None:
                    value = number + _senml_number(base, f"b{key}")
                # A sum is the value's integral over time: another quantity, in another unit.
                end, unit = ("_sum", None) if key == "s" else ("", item.get("u", base.get("bu")))
                entries.append(_Entry(name + end, path + end, value, unit, (when,) if time else ()))
        return entries

    def _records(self, entries: Iterable[_Entry]) -> list[Record]:
        """A name that comes again at the same time begins another, or tells of several devices."""
        entries = list(entries)
        are_mixed = len({(each.path, str(each.time), str(each.labels)) for each in entries}) > len(
            {(each.path, str(each.time)) for each in entries}
        )
        records: list[Record] = []
        latest: dict[str, Record] = {}
        for entry in entries:
            context = (*entry.time, *entry.labels) if are_mixed else entry.time
            name, when = self._name(entry), str(context)
            if when not in latest or name in latest[when]:
                latest[when] = Record(context)
                latest[when].is_part = True
                records.append(latest[when])
            number = (
                None if self._is_wanted(name) or not isinstance(entry.value, str) else _number(entry.value)
            )
            latest[when][name] = entry.value if number is None else number
            if isinstance(entry.unit, str) and is_known_unit(entry.unit):
                latest[when].units = {**latest[when].units, name: entry.unit}
        return records

    def _name(self, entry: _Entry) -> str:
        """The short one, unless the user has named the whole path. Two paths must never feed one column."""
        name, path = entry.name, entry.path
        if name == path or self._is_wanted(path):
            return path
        if len(self._paths) < MAX_COLUMNS:
            self._paths.setdefault(name, path)
        if (first := self._paths.get(name, path)) == path:
            return name
        if not self._is_wanted(name):
            return path
        raise InputError(
            f"{first!r:.100} and {path!r:.100} both name {quoted(name)}. Take only one of them, or give "
            "the columns their whole names, as in --rename 'shed/temp=inside'"
        )


def _is_value_key(key: str) -> bool:
    return is_value_name(key) or _OTHER_VALUE_KEYS.fullmatch(name_key(key)) is not None


def _from_pair(item: Any) -> Any:
    """In a file numbers are text too, so a pair of coordinates or a time and a value must not pass."""
    is_pair = isinstance(item, list) and len(item) == 2 and isinstance(item[0], str) and item[0][:1].isalpha()
    return {"name": item[0], "value": item[1]} if is_pair else item


def _is_senml(items: Sequence[Any]) -> bool:
    """A pack may have fields of its own, if a base field, a sum or a label ending in _ shows what it is."""
    if not all(isinstance(item, dict) for item in items):
        return False
    keys = {key for item in items for key in item}
    is_named = any(isinstance(item.get("n", item.get("bn")), str) for item in items)
    is_shown = any(key in ("bn", "bt", "s") or key.endswith("_") for key in keys)
    return is_named and (keys <= _SENML_KEYS or (is_shown and not keys.isdisjoint("vs")))


def _senml_number(item: Mapping[str, Any], key: str) -> float:
    if (number := _number(item.get(key, 0))) is None:
        raise InputError(f"SenML's {key!r} holds {quoted(cell_text(item[key]))}, which is not a number")
    return number


def _number(value: Any) -> float | None:
    return parse_number(cell_text(value))


def _name_in_topic(topic: str) -> str:
    """The last level that names something: `temp` in `shed/temp/state`, `relay/0` in `shed/relay/0`."""
    levels = [level for level in topic.split("/") if level] or [topic]
    if len(levels) > 1 and is_value_name(levels[-1]):
        levels.pop()
    return "/".join(levels[-2:]) if levels[-1].isdigit() else levels[-1]
