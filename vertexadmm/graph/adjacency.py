"""Adjacency lists from an edge list, and turned around, on all cores.

Each thread counts and places a range of the edges. The result is that of a stable sort.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..native.kernel import kernel
from ..native.kinds import Indices
from ..native.parallel import map_threads, over_items, over_lists, thread_limit, threads_for
from ..native.primitives import prefetch, unsigned

#: Lists end with this many spare items, so that a loop can prefetch without testing for the end.
PADDING = 48
# Every thread needs a count for every vertex, which this keeps to a share of the edges' memory.
_EDGES_PER_COUNT = 4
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
    pieces: Sequence[tuple[Array, Array]], size: int, with_rows: bool = True
) -> tuple[Array, Array, Array]:
    """Return the offsets, the padded targets, and each stored edge's row in the list if wanted.

    The edge list is these `pieces` of sources and targets, one after another.
    """
    edges = sum(len(sources) for sources, _ in pieces)
    threads = min(threads_for(edges), max(edges // (_EDGES_PER_COUNT * size + 1), 2))
    spans, first_row = [], 0
    for sources, targets in pieces:  # each is split, since one may be sorted and the next not
        bounds = (len(sources) * k // threads for k in range(threads + 1))
        spans += [
            (first_row + a, sources[a:b], targets[a:b]) for a, b in itertools.pairwise(bounds)
        ]
        first_row += len(sources)
    cursors, offsets = np.zeros((len(spans), size), np.int32), np.zeros(size + 1, np.int32)
    lists, rows = padded_lists(edges), np.empty(edges * with_rows, np.int32)
    with thread_limit(threads):
        map_threads(lambda k: _count(spans[k][1], cursors[k]), range(len(spans)))
        _start_cursors(cursors.ravel(), offsets)
        map_threads(lambda k: _place(*spans[k], cursors[k], lists, rows), range(len(spans)))
    return offsets, lists, rows


def edge_rows(offsets: Array, targets: Array, rows: Array) -> tuple[Array, Array]:
    """The reverse of `group_edges`: the source and the target of each row of the edge list."""
    ends = np.empty((2, len(rows)), np.int32)
    over_lists(_fill_rows, offsets, targets, rows, *ends)
    return ends[0], ends[1]


def count_ends(ends: Array, size: int) -> Array:
    """How often each vertex occurs."""
    counts = np.zeros(size, np.int32)
    _count(np.ascontiguousarray(ends), counts)
    return counts


def transpose(
    offsets: Array, targets: Array, columns: int, *, with_edges: bool = False
) -> tuple[Array, Array, Array]:
    """Turn adjacency lists around. Return the new offsets, the sources and the edge numbers.

    Args:
        offsets: Where each list starts, and then where the last one ends, as int32.
        targets: The lists end to end, as int32.
        columns: How many vertices the targets may name.
        with_edges: Fill the array of edge numbers, which is otherwise empty.
    """
    starts, sources, edges = reversed_lists(offsets, targets, columns, with_edges)
    return starts, sources[:-PADDING], edges


def reversed_lists(
    offsets: Array, targets: Array, size: int, with_edges: bool
) -> tuple[Array, Array, Array]:
    """`transpose`, with the sources padded."""
    sources = np.empty(offsets[-1], np.int32)
    over_items(_list_sources, len(offsets) - 1, offsets, sources)
    return group_edges([(targets[: len(sources)], sources)], size, with_edges)


@kernel
def _fill_rows(
    start: int, stop: int, offsets: Array, lists: Array, rows: Array, sources: Array, targets: Array
) -> None:
    for v in range(start, stop):
        for edge in range(offsets[v], offsets[v + 1]):
            row = unsigned(rows[unsigned(edge)])
            sources[row], targets[row] = v, lists[unsigned(edge)]


@kernel
def _count(sources: Indices, counts: Indices) -> None:
    for edge in range(len(sources)):
        counts[unsigned(sources[unsigned(edge)])] += 1


@kernel
def _start_cursors(counts: Indices, offsets: Indices) -> None:
    size, total = len(offsets) - 1, 0
    for v in range(size):
        for place in range(v, len(counts), size):
            counts[unsigned(place)], total = total, total + counts[unsigned(place)]
        offsets[v + 1] = total


@kernel
def _place(
    first_row: int,
    sources: Indices,
    targets: Indices,
    cursors: Indices,
    lists: Indices,
    rows: Indices,
) -> None:
    for edge in range(len(sources)):
        if edge + 2 * _AHEAD < len(sources):
            prefetch(cursors, sources[unsigned(edge + 2 * _AHEAD)])
            soon = cursors[unsigned(sources[unsigned(edge + _AHEAD)])]
            prefetch(lists, soon)
            prefetch(rows, soon if len(rows) else 0)
        v = unsigned(sources[unsigned(edge)])
        place, cursors[v] = unsigned(cursors[v]), cursors[v] + 1
        lists[place] = targets[unsigned(edge)]
        if len(rows):
            rows[place] = first_row + edge


@kernel
def _list_sources(start: int, stop: int, offsets: Indices, sources: Indices) -> None:
    for v in range(start, stop):
        for edge in range(offsets[v], offsets[v + 1]):
            sources[unsigned(edge)] = v


#: Those of `reversed_lists`, for a caller to compile before its workers all would.
KERNELS = (_count, _start_cursors, _place, _list_sources)
