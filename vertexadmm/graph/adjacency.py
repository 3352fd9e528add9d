"""Adjacency lists from an edge list, and turned around, on all cores.

Each thread counts and places a range of the edges. The result is that of a stable sort.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..native.kernel import kernel
from ..native.parallel import map_threads, over_items, threads_for
from ..native.primitives import prefetch, unsigned

#: Lists end with this many spare items, so that a loop can prefetch without testing for the end.
PADDING = 48
# Every thread needs a count for every vertex, which this keeps to a share of the edges' memory.
_EDGES_PER_COUNT = 2
_AHEAD = 24


def padded_lists(length: int) -> Array:
    """Room for `length` items, and `PADDING` zeros after them."""
    lists = np.empty(length + PADDING, np.int32)
    lists[length:] = 0
    return lists


def with_padding(lists: Array) -> Array:
    """`lists` and their padding, without a copy if they are the start of `padded_lists`."""
    base: Any = lists.base
    is_start = isinstance(base, np.ndarray) and base.ctypes.data == lists.ctypes.data
    if is_start and base.shape == (len(lists) + PADDING,) and base.dtype == lists.dtype:
        return np.asarray(base)
    return np.concatenate([lists, np.zeros(PADDING, np.int32)])


def group_edges(
    sources: Array, targets: Array, size: int, with_rows: bool = True
) -> tuple[Array, Array, Array]:
    """Return the offsets, the padded targets, and each stored edge's row in the list if wanted."""
    edges = len(sources)
    threads = min(threads_for(edges), max(edges // (_EDGES_PER_COUNT * size + 1), 2))
    spans = [(k, edges * k // threads, edges * (k + 1) // threads) for k in range(threads)]
    cursors, offsets = np.zeros((threads, size), np.int32), np.zeros(size + 1, np.int32)
    map_threads(lambda span: _count(*span[1:], sources, cursors[span[0]]), spans)
    _start_cursors(cursors.ravel(), offsets)
    lists, rows = padded_lists(edges), np.empty(edges * with_rows, np.int32)
    map_threads(lambda s: _place(*s[1:], sources, targets, cursors[s[0]], lists, rows), spans)
    return offsets, lists, rows


def count_ends(ends: Array, size: int) -> Array:
    """How often each vertex occurs."""
    counts = np.zeros(size, np.int32)
    _count(0, len(ends), ends, counts)
    return counts


def reversed_lists(
    offsets: Array, targets: Array, size: int, with_edges: bool
) -> tuple[Array, Array, Array]:
    """Return the in-offsets, the padded sources, and each in-edge's number if wanted."""
    sources = np.empty(offsets[-1], np.int32)
    over_items(_list_sources, len(offsets) - 1, offsets, sources)
    return group_edges(targets[: len(sources)], sources, size, with_edges)


@kernel
def _count(start: int, stop: int, sources: Array, counts: Array) -> None:
    for edge in range(start, stop):
        counts[unsigned(sources[unsigned(edge)])] += 1


@kernel
def _start_cursors(counts: Array, offsets: Array) -> None:
    size, total = len(offsets) - 1, 0
    for v in range(size):
        for place in range(v, len(counts), size):
            counts[unsigned(place)], total = total, total + counts[unsigned(place)]
        offsets[v + 1] = total


@kernel
def _place(
    start: int, stop: int, sources: Array, targets: Array, cursors: Array, lists: Array, rows: Array
) -> None:
    for edge in range(start, stop):
        if edge + 2 * _AHEAD < stop:
            prefetch(cursors, sources[unsigned(edge + 2 * _AHEAD)])
            soon = cursors[unsigned(sources[unsigned(edge + _AHEAD)])]
            prefetch(lists, soon)
            prefetch(rows, soon if len(rows) else 0)
        v = unsigned(sources[unsigned(edge)])
        place, cursors[v] = unsigned(cursors[v]), cursors[v] + 1
        lists[place] = targets[unsigned(edge)]
        if len(rows):
            rows[place] = edge


@kernel
def _list_sources(start: int, stop: int, offsets: Array, sources: Array) -> None:
    for v in range(start, stop):
        for edge in range(offsets[v], offsets[v + 1]):
            sources[unsigned(edge)] = v
