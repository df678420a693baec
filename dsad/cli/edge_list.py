"""`--topology`: a named shape, or a file with one edge on each line."""

import os
import re
import unicodedata
from collections.abc import Sequence

from dsad.cli.terminal import tell
from dsad_errors import InputError
from dsad_errors.wording import suggest
from dsad_readings.files import read_rows
from dsad_service.topology import SHAPES, Edge, check_edges, shape_edges

END_NAMES = (("source", "target"), ("from", "to"))
KIND_NAMES = ("weight", "type")  # the columns in which networkx, igraph and Gephi say what an edge is

Row = tuple[int, list[str]]


def topology_edges(topology: str, devices: Sequence[str]) -> tuple[Edge, ...]:
    if topology in SHAPES:
        return shape_edges(topology, devices)
    if not os.path.exists(topology):
        raise InputError(
            f"--topology must be {', '.join(SHAPES)} or a file of edges, and there is no file {topology!r}."
            + suggest(topology, SHAPES)
        )
    pairs = _read_pairs(topology, devices)
    try:
        return check_edges(pairs, devices)
    except InputError as error:
        raise InputError(f"{topology}: {error}") from None


def _read_pairs(path: str, devices: Sequence[str]) -> list[Edge]:
    known = set(devices)
    spelling = {_composed(device): device for device in devices}
    rows = [
        (line, [cell if cell in known else spelling.get(_composed(cell), cell) for cell in cells])
        for line, cells in read_rows(path)
    ]
    first = next((index for index, (_, cells) in enumerate(rows) if known.intersection(cells)), None)
    if first is None:
        raise InputError(
            f"{path}: no line names a device. Each line holds two ids, such as {','.join(devices[:2])}"
        )
    columns = _named_columns(path, rows[first - 1]) if first else None
    pairs = []
    for line, cells in rows[first:]:
        if columns:
            _require_plain(f"{path}, line {line}", rows[first - 1][1], cells)
        ends = [cells[column] for column in columns if column < len(cells)] if columns else cells
        if len(ends) != 2:
            advice = ". It has no weight; beside labels, name its ends 'source' and 'target'" * bool(ends[2:])
            raise InputError(f"{path}, line {line}: an edge is two device ids, not {len(ends)}{advice}")
        for end in ends:
            if end not in known:
                raise InputError(f"{path}, line {line}: {end!r:.140} is not a device.{suggest(end, devices)}")
        pairs.append((ends[0], ends[1]))
    return pairs


def _require_plain(place: str, header: Sequence[str], cells: Sequence[str]) -> None:
    named = {name.casefold(): cell.casefold() for name, cell in zip(header, cells, strict=False)}
    weight, kind = (named.get(name, "") for name in KIND_NAMES)
    if not re.fullmatch(r"(1([.,]0*)?)?", weight):
        raise InputError(f"{place}: the edge is weighted ({weight:.40}), but all links count the same")
    if kind == "directed":
        raise InputError(f"{place}: the edge is directed, but a link carries messages both ways")


def _composed(name: str) -> str:
    """macOS spells the accents of file names apart from their letters; editors do not."""
    return unicodedata.normalize("NFC", name)


def _named_columns(path: str, header: Row) -> list[int] | None:
    """Where the header puts the two ends. An unfamiliar one is mentioned, as it may be a mistyped edge."""
    line, cells = header
    names = [cell.casefold() for cell in cells]
    for ends in END_NAMES:
        if set(ends) <= set(names):
            if others := [cell for cell in cells if cell and cell.casefold() not in (*ends, *KIND_NAMES)]:
                tell(f"Warning: {path}: edges have no labels, so {others[0]!r} is ignored")
            return [names.index(end) for end in ends]
    tell(f"Note: {path}: the edges begin below line {line}, which names no device")
    return None
