"""A cut graph's adjacency lists and given fields, part by part: all that no run changes.

Each piece is made when a run first needs it, and then kept.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ...arrays import Array, inverse, take
from ...graph.adjacency import padded_lists, reversed_lists, with_padding
from ...graph.checksums import checksum, is_symmetric
from ...native.kernel import kernel
from ...native.parallel import over_lists
from ...native.primitives import prefetch, unsigned
from ..compile.plan import Plan
from ..steps import EDGES
from .first_values import given_field
from .replicas import mirror_starts, replicas_of, shared_counts
from .shard import Incoming, Shard
from .vertex_cut import VertexCut

Piece = TypeVar("Piece")
_NONE = np.zeros(0, np.int32)


class Topology:
    """Safe to use for several parts at once."""

    def __init__(self, cut: VertexCut) -> None:
        self.cut = cut
        self._mirror_starts = [mirror_starts(side) for side in cut.sides]
        self.shared_counts = shared_counts(self._mirror_starts)
        self._pieces: dict[tuple[object, ...], Any] = {}
        self._weights_checksum: object = None

    def check_weights(self, weights: Array | None) -> None:
        """Forget what was made from the weights, if they are no longer these."""
        if (now := checksum(weights)) != self._weights_checksum:
            self._pieces = {
                key: p for key, p in self._pieces.copy().items() if "weights" not in key
            }
            self._weights_checksum = now

    def bare_shard(self, part: int) -> Shard:
        """The shard without first values."""
        return self._kept(("shard", part), lambda: self._build(part))

    def numbers(self, part: int, space: int) -> Array | None:
        """The number in the whole graph of each vertex or edge of a part; None for 0, 1, 2, ..."""
        if space == EDGES:
            return self._kept(("rows", part), lambda: self._rows(part))
        return None if self.cut.keeps_order else self.cut.sides[space].vertices_of(part)

    def places(self, space: int) -> Array | None:
        """For a single part: the inverse of `numbers`."""
        numbers = self.numbers(0, space)
        return None if numbers is None else self._kept(("places", space), lambda: inverse(numbers))

    def given(self, name: str, part: int, space: int) -> Array:
        """A field such as `degree`, which the caller must not change."""
        whole = self._kept((name, space), lambda: given_field(name, space, self.cut.graph))
        return self._kept((name, space, part), lambda: self._taken(whole, part, space))

    def weights(self, weights: Array, part: int) -> Array:
        """The same for those weights that `check_weights` was last given."""
        return self._kept(("weights", part), lambda: self._taken(weights, part, EDGES))

    def incoming(self, part: int, plan: Plan, weights: Array | None) -> Incoming:
        """The in-edges of a part with these weights. Symmetric lists serve as their own."""
        _, offsets, targets, *_ = self.bare_shard(part)
        is_whole = self.cut.parts == 1
        if not plan.uses_in_edge_fields or (plan.only_gathers_weights and weights is None):
            if is_whole and self.cut.graph._is_symmetric():
                return Incoming(offsets, targets, _NONE)
            return self._reversed(part, with_edges=False)._replace(edges=_NONE)
        if weights is None or not plan.only_gathers_weights:
            return self._reversed(part, with_edges=True)

        def with_weights() -> Incoming:
            if is_whole and is_symmetric(offsets, targets, weights):
                return Incoming(offsets, targets, _NONE, weights)
            lists = self._reversed(part, with_edges=True)
            return lists._replace(edges=_NONE, weights=take(weights, lists.edges))

        return self._kept(("incoming", "weights", part), with_weights)

    def _reversed(self, part: int, with_edges: bool) -> Incoming:
        shard, lists = self.bare_shard(part), self._pieces.get(("reversed", part))
        if lists is None or (with_edges and not len(lists.edges)):
            size = shard.sides[-1].size
            lists = Incoming(*reversed_lists(shard.offsets, shard.targets, size, with_edges))
            self._pieces["reversed", part] = lists
        return lists

    def _kept(self, key: tuple[object, ...], make: Callable[[], Piece]) -> Piece:
        pieces = self._pieces  # which another thread's `check_weights` may replace
        if key not in pieces:
            pieces[key] = make()
        piece: Piece = pieces[key]
        return piece

    def _taken(self, values: Array, part: int, space: int) -> Array:
        numbers = self.numbers(part, space)
        return values.copy() if numbers is None else take(values, numbers)

    def _build(self, part: int) -> Shard:
        cut, graph = self.cut, self.cut.graph
        sides = tuple(map(replicas_of, cut.sides, self._mirror_starts, [part] * len(cut.sides)))
        if cut.keeps_order:
            return Shard(sides, graph.offsets, with_padding(graph.targets), _NONE, {})
        sources = cut.sides[0].vertices_of(part)
        offsets = np.zeros(len(sources) + 1, np.int32)
        if cut.whole[0]:
            _sum_degrees(graph.offsets, sources, sides[0].masters, offsets)
        else:
            _sum_own_degrees(graph.offsets, sources, cut.edge_parts, part, offsets)
        targets = padded_lists(int(offsets[-1]))
        local_numbers = inverse(cut.sides[-1].vertices_of(part), graph.sizes[-1])
        self._copy_lists(part, offsets, graph.targets, local_numbers, targets)
        return Shard(sides, offsets, targets, cut.groups_of(part), {})

    def _rows(self, part: int) -> Array | None:
        rows = self.cut.graph._input_order
        if self.cut.keeps_order:
            return rows
        offsets = self.bare_shard(part).offsets
        own = np.empty(offsets[-1], np.int32)
        self._copy_lists(part, offsets, _NONE if rows is None else rows, _NONE, own)
        return own

    def _copy_lists(
        self, part: int, offsets: Array, items: Array, names: Array, copy: Array
    ) -> None:
        cut = self.cut
        edge_parts = cut.edge_parts[: 0 if cut.whole[0] else None]
        sources = cut.sides[0].vertices_of(part)
        over_lists(
            _copy_lists, offsets, sources, cut.graph.offsets, edge_parts, part, items, names, copy
        )


@kernel
def _sum_degrees(offsets: Array, sources: Array, masters: int, local_offsets: Array) -> None:
    count = 0
    for place in range(len(sources)):
        v = unsigned(sources[place])
        count += offsets[v + 1] - offsets[v] if place < masters else 0
        local_offsets[place + 1] = count


@kernel
def _sum_own_degrees(
    offsets: Array, sources: Array, edge_parts: Array, part: int, local_offsets: Array
) -> None:
    count = 0
    for place in range(len(sources)):
        for edge in range(offsets[sources[place]], offsets[sources[place] + 1]):
            count += edge_parts[unsigned(edge)] == part
        local_offsets[place + 1] = count


@kernel
def _copy_lists(
    start: int,
    stop: int,
    local_offsets: Array,
    sources: Array,
    offsets: Array,
    edge_parts: Array,
    part: int,
    items: Array,
    names: Array,
    copy: Array,
) -> None:
    """Copy `names[items[edge]]` for the part's edges. An empty array is skipped in that."""
    for place in range(start, stop):
        if place + 16 < stop:
            prefetch(offsets, sources[unsigned(place + 16)])
            prefetch(items, offsets[unsigned(sources[unsigned(place + 8)])])
        edge, cursor = unsigned(offsets[unsigned(sources[place])]), unsigned(local_offsets[place])
        while cursor < local_offsets[place + 1]:
            copy[cursor] = items[edge] if len(items) else edge
            cursor += edge_parts[edge] == part if len(edge_parts) else True
            edge += 1
    # A loop of its own, so that its cache misses overlap.
    for cursor in range(local_offsets[start], local_offsets[stop] if len(names) else 0):
        copy[unsigned(cursor)] = names[unsigned(copy[unsigned(cursor)])]
