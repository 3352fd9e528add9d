"""An order of the vertices that keeps neighbours close together in memory."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, take, transpose
from ..native.kernel import kernel
from .bitsets import unsigned

# A breadth-first order helps while its frontier fits in the cache. A wider frontier means that
# no order is local, and then the input's is the best: it tends to keep related vertices adjacent.
_WIDEST_FRONTIER = 1 << 15


class Locality(NamedTuple):
    #: The vertices that edges point to (the right side, or all), in their order.
    order: Array
    #: A place in that order for each vertex that edges leave. In a bipartite graph it is that
    #: of the neighbour with the fewest edges: a hub is in every cache and shard anyway.
    anchors: Array


def find_locality(offsets: Array, targets: Array, sizes: tuple[int, ...]) -> Locality:
    bipartite, size = len(sizes) == 2, sizes[-1]
    in_offsets, sources, _ = transpose(offsets, targets, size)
    order, ranks = np.empty(size, np.int32), np.full(size, -1, np.int32)
    expanded = np.zeros(sizes[0] if bipartite else 0, np.uint8)
    finished = _breadth_first(offsets, targets, in_offsets, sources, expanded, order, ranks)
    if not finished:
        order = ranks = np.arange(size, dtype=np.int32)
    if not bipartite:
        return Locality(order, ranks)
    anchors = np.zeros(sizes[0], np.int32)
    degrees = np.minimum(np.diff(in_offsets), 255).astype(np.uint8)
    _lightest_neighbours(offsets, targets, degrees, anchors)
    return Locality(order, take(ranks, anchors) if finished and size else anchors)


def _enqueue(neighbours: Array, start: int, stop: int, order: Array, ranks: Array, end: int) -> int:
    for edge in range(start, stop):
        if ranks[neighbours[edge]] < 0:
            ranks[neighbours[edge]] = end
            order[end] = neighbours[edge]
            end += 1
    return end


@kernel
def _breadth_first(
    offsets: Array,
    targets: Array,
    in_offsets: Array,
    sources: Array,
    expanded: Array,
    order: Array,
    ranks: Array,
) -> int:
    head = end = 0
    for root in range(len(order)):
        if ranks[root] < 0:
            ranks[root], order[end] = end, root
            end += 1
        while head < end:
            if end - head > _WIDEST_FRONTIER:
                return 0
            v = order[head]
            head += 1
            if len(expanded):  # bipartite: two edges lead to the next vertex of this side
                for left in sources[in_offsets[v] : in_offsets[v + 1]]:
                    if not expanded[left]:
                        expanded[left] = 1
                        end = _enqueue(targets, offsets[left], offsets[left + 1], order, ranks, end)
            elif len(targets):
                end = _enqueue(targets, offsets[v], offsets[v + 1], order, ranks, end)
                end = _enqueue(sources, in_offsets[v], in_offsets[v + 1], order, ranks, end)
    return 1


@kernel
def _lightest_neighbours(offsets: Array, targets: Array, degrees: Array, anchors: Array) -> None:
    for v in range(len(anchors)):
        if offsets[v] < offsets[v + 1]:
            lightest = 1 << 62
            for edge in range(offsets[v], offsets[v + 1]):
                other = targets[unsigned(edge)]
                lightest = min(lightest, (degrees[unsigned(other)] + 0) << 32 | other)
            anchors[v] = lightest & 0x7FFFFFFF
