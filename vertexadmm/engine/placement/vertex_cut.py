"""From a placement of the edges to masters and mirrors."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, inverse, sort_by_key, take
from ...graph import Graph
from ...native.kernel import kernel, unsigned
from ..bitsets import set_bits
from ..compile.loops import UNROLLED_DEGREES

_DEGREE_CLASSES = UNROLLED_DEGREES + 2
# Left vertices are sorted by the block that their anchor is in. Coarse blocks keep this quick.
_MOST_BUCKETS = 1 << 16


class SideCut(NamedTuple):
    #: The side's vertices, sorted by their master's part and then as that part stores them.
    order: Array
    #: Where each part's masters start in that order.
    starts: Array
    #: For each part, the places in that order of the vertices that it mirrors, ascending.
    mirrors: list[Array]

    def masters_of(self, part: int) -> Array:
        return self.order[self.starts[part] : self.starts[part + 1]]

    def vertices_of(self, part: int) -> Array:
        if not len(self.mirrors[part]):
            return self.masters_of(part)
        return np.concatenate([self.masters_of(part), self.order[self.mirrors[part]]])

    @property
    def has_mirrors(self) -> bool:
        return any(len(places) for places in self.mirrors)


class VertexCut:
    """Each edge lives in one part. A vertex has its master where most of its edges are.

    Args:
        graph: The graph that is cut.
        edge_parts: The part of each edge in `graph.targets`.
        parts: The number of parts.
        kinds: In a bipartite graph, left vertices that agree in these are stored together.
        order: How parts store the vertices of a general graph, if not in the locality order.
        target_homes: Each vertex's part, if every edge is in that of its target.
    """

    def __init__(
        self,
        graph: Graph,
        edge_parts: Array,
        parts: int,
        kinds: Array | None,
        order: Array | None = None,
        target_homes: Array | None = None,
    ) -> None:
        self.graph, self.edge_parts, self.parts = graph, edge_parts, parts
        homes = [_spread(size, parts) for size in graph.sizes]
        #: Whether every vertex has all its out-edges with its master, and whether all its in-edges.
        self.whole = (parts == 1, parts == 1)
        if target_homes is not None:
            homes, self.whole = [target_homes], (False, True)
        elif parts > 1:
            votes = np.zeros(graph.sizes[-1], np.int16)
            split = _elect(graph.offsets, graph.targets, edge_parts, homes[0], homes[-1], votes)
            self.whole = (not split, False)

        order = graph._locality.order if order is None else order
        #: Whether there is one part, which stores the vertices as the graph does.
        self.keeps_order = (
            parts == 1 and not graph.bipartite and bool((order[1:] > order[:-1]).all())
        )
        starts = np.array([0, len(order)], np.int32)
        if parts > 1:
            by_part, starts = sort_by_key(take(homes[-1], order), parts)
            order = take(order, by_part)
        self.sides = [self._cut_side(order, starts, len(graph.sizes) - 1)]
        self._group_starts = starts[:0]
        if graph.bipartite:
            order, self._group_starts = self._group_left(homes[0], kinds)
            starts = self._group_starts[:: (len(self._group_starts) - 1) // parts]
            self.sides.insert(0, self._cut_side(order, starts, 0))

    @property
    def replication_factor(self) -> float:
        """The mean number of copies of a vertex."""
        mirrors = sum(len(places) for side in self.sides for places in side.mirrors)
        return 1 + mirrors / max(sum(self.graph.sizes), 1)

    def groups_of(self, part: int) -> Array:
        """Bounds of the part's runs of left masters that agree in kind and degree."""
        count = max(len(self._group_starts) - 1, 0) // self.parts
        bounds = np.unique(self._group_starts[part * count : (part + 1) * count + 1])
        relative: Array = bounds - bounds[:1]
        return relative

    def _group_left(self, homes: Array, kinds: Array | None) -> tuple[Array, Array]:
        graph = self.graph
        if kinds is None:
            kinds = np.zeros(graph.sizes[0], np.uint8)
        kind_count = int(kinds.max(initial=0)) + 1
        groups = self.parts * kind_count * _DEGREE_CLASSES
        shift = max((graph.sizes[1] * groups // _MOST_BUCKETS).bit_length(), 6)
        blocks = (graph.sizes[1] >> shift) + 1
        keys = np.empty(graph.sizes[0], np.int32)
        anchors = graph._locality.anchors
        _left_keys(graph.offsets, homes, kinds, kind_count, anchors, shift, blocks, keys)
        order, starts = sort_by_key(keys, groups * blocks)
        return order, starts[::blocks]

    def _cut_side(self, order: Array, starts: Array, space: int) -> SideCut:
        has_targets = space == len(self.graph.sizes) - 1
        ends = [self.graph.targets] if has_targets and not self.whole[1] else []
        if space == 0 and not self.whole[0]:
            sources = np.arange(len(order), dtype=np.int32)
            ends.append(np.repeat(sources, np.diff(self.graph.offsets)))
        if not ends:
            return SideCut(order, starts, [np.empty(0, np.int32)] * self.parts)

        places = inverse(order)
        present = np.zeros((self.parts, len(order) // 64 + 1), np.int64)
        for vertices in ends:
            _mark_present(vertices, self.edge_parts, places, present.ravel(), present.shape[1])
        mirrors = []
        for part in range(self.parts):
            held = set_bits(present[part]).astype(np.int32)
            first, last = np.searchsorted(held, starts[part : part + 2])
            mirrors.append(np.concatenate([held[:first], held[last:]]))
        return SideCut(order, starts, mirrors)


def _spread(size: int, parts: int) -> Array:
    """Homes for vertices without edges."""
    return np.repeat(np.arange(parts, dtype=np.uint16), -(-size // parts))[:size]


@kernel
def _elect(
    offsets: Array,
    targets: Array,
    edge_parts: Array,
    source_homes: Array,
    target_homes: Array,
    votes: Array,
) -> int:
    """A streaming majority vote, which always ends on a part that has an edge of the vertex.

    Returns whether some vertex has out-edges in several parts.
    """
    split = 0
    for v in range(len(offsets) - 1):
        for edge in range(offsets[v], offsets[v + 1]):
            part, other = edge_parts[unsigned(edge)], unsigned(targets[unsigned(edge)])
            home = part if votes[other] == 0 else target_homes[other]
            target_homes[other] = home
            votes[other] = min(votes[other] + (1 if home == part else -1), 30000)
            split |= part != edge_parts[offsets[v]]
    # In a general graph the two arrays are one, and out-edges have the last word.
    for v in range(len(offsets) - 1):
        if offsets[v] < offsets[v + 1]:
            source_homes[v] = edge_parts[(offsets[v] + offsets[v + 1]) // 2]
    return split


@kernel
def _left_keys(
    offsets: Array,
    homes: Array,
    kinds: Array,
    kind_count: int,
    anchors: Array,
    shift: int,
    blocks: int,
    keys: Array,
) -> None:
    for v in range(len(keys)):
        degree_class = min(offsets[v + 1] - offsets[v], _DEGREE_CLASSES - 1)
        group = (homes[v] * kind_count + kinds[v]) * _DEGREE_CLASSES + degree_class
        keys[v] = group * blocks + (anchors[v] >> shift)


@kernel
def _mark_present(
    ends: Array, edge_parts: Array, places: Array, present: Array, words: int
) -> None:
    for edge in range(len(ends)):
        place = places[unsigned(ends[edge])]
        present[unsigned(edge_parts[edge] * words + (place >> 6))] |= 1 << (place & 63)
