"""An order of the vertices that keeps neighbours close together in memory."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..arrays import Array, inverse, sort_by_key, take
from ..native.kernel import kernel
from .adjacency import transpose
from .clusters import cluster_roots, find_ties

# Breadth-first order suits meshes and chains. A frontier wider than the cache, or than this share
# of the graph, marks a graph like a social network, which that order would only scramble.
_WIDEST_FRONTIER, _WIDEST_SHARE, _ALWAYS_NARROW = 1 << 15, 1 / 16, 256
# Clusters are sorted by blocks, so that vertices that the input has side by side stay so.
_BLOCK_BITS = 6
# The fields of this many vertices stay in a core's own cache.
_NEAR, _NEAR_SHARE, _SAMPLED_EDGES = 1 << 14, 0.95, 1000
# Hubs have this many times the mean degree, and count if they have this share of the edges.
_HUB_FACTOR, _HUB_SHARE = 3, 0.1
_MOST_SORTED_DEGREE = (1 << 16) - 1


class Locality(NamedTuple):
    #: The vertices that edges point to (the right side, or all), in their order.
    order: Array
    #: For each vertex that edges leave, the place in that order that it belongs near. In a
    #: bipartite graph it is that of the neighbour with the fewest edges.
    anchors: Array
    is_breadth_first: bool


def find_locality(
    offsets: Array, targets: Array, sizes: tuple[int, ...], undirected: bool = False
) -> Locality:
    size = sizes[-1]
    if len(sizes) == 1:
        # Out-edges alone are enough to rule a social network out, and need no transpose.
        order = _breadth_first_order(offsets, targets, sizes, follows_in_edges=False)
        if order is not None and not undirected:
            order = _breadth_first_order(offsets, targets, sizes)
        if order is None:
            return Locality(numbers := np.arange(size, dtype=np.int32), numbers, False)
        return Locality(order, inverse(order), True)
    with ThreadPoolExecutor(1) as thread:
        search = thread.submit(_breadth_first_order, offsets, targets, sizes)
        ties = find_ties(offsets, targets, size)
        roots = cluster_roots(ties)
    if (order := search.result()) is None:
        order, _ = sort_by_key(roots >> _BLOCK_BITS, (size >> _BLOCK_BITS) + 1)
    anchors = take(inverse(order), ties.lightest) if size else ties.lightest
    return Locality(order, anchors, search.result() is not None)


def is_in_local_order(offsets: Array, targets: Array) -> bool:
    """Whether nearly all edges, by a sample, join vertices that are numbered close together."""
    if not len(targets):
        return True
    edges = np.linspace(0, len(targets) - 1, _SAMPLED_EDGES).astype(np.int32)
    spans = np.abs(np.searchsorted(offsets, edges, side="right") - targets[edges])
    return bool(np.mean(spans <= _NEAR) >= _NEAR_SHARE)


def hubs_first(offsets: Array) -> Array | None:
    """The vertices by falling out-degree, so that the values which are read most share cache lines.

    None if the degrees are too even for that to help.
    """
    degrees = np.diff(offsets)
    if np.sum(degrees, where=degrees > _HUB_FACTOR * degrees.mean()) < _HUB_SHARE * offsets[-1]:
        return None
    capped = np.minimum(degrees, _MOST_SORTED_DEGREE)
    return sort_by_key(_MOST_SORTED_DEGREE - capped, _MOST_SORTED_DEGREE + 1)[0]


def _breadth_first_order(
    offsets: Array, targets: Array, sizes: tuple[int, ...], follows_in_edges: bool = True
) -> Array | None:
    size = sizes[-1]
    in_offsets, sources = np.zeros(size + 1, np.int32), targets
    if follows_in_edges:
        in_offsets, sources, _ = transpose(offsets, targets, size)
    order, ranks = np.empty(size, np.int32), np.full(size, -1, np.int32)
    expanded = np.zeros(sizes[0] if len(sizes) == 2 else 0, np.uint8)
    widest = max(min(_WIDEST_FRONTIER, int(size * _WIDEST_SHARE)), _ALWAYS_NARROW)
    finished = _breadth_first(offsets, targets, in_offsets, sources, widest, expanded, order, ranks)
    return order if finished else None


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
    widest: int,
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
            if end - head > widest:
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
