"""Shares the rows of one table out among devices."""

import warnings

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsad.api.arguments import Graph, device_name, graph_links, row_weights
from dsad_errors import InputError
from dsad_errors.limits import MAX_DEVICES
from dsad_service.devices import check_device_id
from dsad_solver.arrays import Array

RowNumbers = NDArray[np.intp]

# Whole-number weights that would repeat rows into more numbers than this stay relative weights.
MAX_REPEATED_CELLS = 10_000_000


def weighted_rows(sample_weight: ArrayLike | None, x: Array) -> tuple[RowNumbers, Array | None]:
    """The rows to fit, each repeated by its weight if the weights are counts; and the weights if not."""
    rows = np.arange(len(x))
    if sample_weight is None:
        return rows, None
    weights = row_weights(sample_weight, "sample_weight", len(x))
    if np.all(weights % 1 == 0) and 0 < weights.sum() <= MAX_REPEATED_CELLS / x.shape[1]:
        if weights.max() > 1:
            warnings.warn(
                "sample_weight holds whole numbers, so each counts as that many repeated rows, and more "
                "features "
                "may be kept. Divide them by their sum to make them relative.",
                UserWarning,
                stacklevel=3,
            )
        return rows.repeat(weights.astype(np.intp)), None
    return rows, weights


def deal_rows(
    rows: RowNumbers, x: Array, y: Array, graph: Graph, count: int
) -> tuple[dict[str, RowNumbers], Graph]:
    """Deal to the graph's nodes, or to `count` devices.

    Who gets a row does not depend on their order, which is kept.
    """
    nodes, graph = _nodes(graph)
    devices = nodes or [str(index) for index in range(min(count, len(rows)))]
    rows = rows[np.lexsort((*x[rows].T, y[rows]))]
    return {device: np.sort(rows[index :: len(devices)]) for index, device in enumerate(devices)}, graph


def group_rows(
    rows: RowNumbers, groups: ArrayLike, length: int, graph: Graph
) -> tuple[dict[str, RowNumbers], Graph]:
    """A device for each label, in sorted order. `length` is the number of rows that `groups` must label."""
    try:
        names, codes = _encode(np.asarray(groups), length)
    except TypeError:
        raise InputError("groups: labels must be all numbers or all text, with none missing") from None
    except ValueError as error:
        raise InputError(f"groups: {error}") from None
    ends = np.bincount(codes[rows], minlength=len(names)).cumsum()
    devices = dict(zip(names, np.split(rows[codes[rows].argsort(kind="stable")], ends[:-1]), strict=True))
    nodes, graph = _nodes(graph)
    if devices.keys() <= set(nodes):
        # A fold of a cross-validation may lack some groups. Their nodes still pass messages on.
        devices |= {node: rows[:0] for node in nodes if node not in devices}
    return devices, graph


def _nodes(graph: Graph) -> tuple[list[str], Graph]:
    return ([], graph) if isinstance(graph, str) else graph_links(graph)


def _encode(labels: NDArray[np.generic], length: int) -> tuple[list[str], RowNumbers]:
    if labels.shape != (length,):
        raise InputError(f"it must have shape ({length},), a label per row of X, not {labels.shape}")
    if (labels != labels).any():
        raise InputError("a label is missing")
    distinct, codes = np.unique(labels, return_inverse=True)
    if len(distinct) > MAX_DEVICES:
        raise InputError(f"{len(distinct):,} labels are more than the limit of {MAX_DEVICES:,} devices")
    return [check_device_id(device_name(label)) for label in distinct], codes
