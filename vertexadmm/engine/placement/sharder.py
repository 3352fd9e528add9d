"""Give one run's first values to the shards, and put the workers' results back together."""

from collections.abc import Mapping, Sequence

import numpy as np

from ... import arrays
from ...arrays import Array, take
from ..compile.plan import Plan
from ..layout import Layout
from ..steps import EDGES
from .shard import Shard, ShardNumbers
from .topology import Topology


class Sharder:
    """`values` are fields' first values, in the caller's order of vertices and edges.

    `outputs` are the fields that will be assembled.
    """

    def __init__(
        self,
        topology: Topology,
        layout: Layout,
        plan: Plan,
        values: Mapping[str, Array],
        outputs: Sequence[str],
        awake: Sequence[Array] = (),
    ) -> None:
        self._topology, self._layout, self._plan = topology, layout, plan
        self._cut, self._values, self._awake = topology.cut, values, awake
        ragged = {n: p.lengths for n, p in layout.places.items() if p.lengths}
        ragged = {n: lengths for n, lengths in ragged.items() if n in (*values, *outputs)}
        starts = {lengths: arrays.starts_of(values[lengths]) for lengths in set(ragged.values())}
        self._starts = {name: starts[lengths] for name, lengths in ragged.items()}
        self._has_weights = "weight" in values and layout.places["weight"].is_given
        if self._has_weights:
            topology.check_weights(values["weight"])

    def shard(self, part: int, numbered: bool = False) -> Shard:
        """Safe to call for several parts at once."""
        topology, cut, places = self._topology, self._cut, self._layout.places
        shard = topology.bare_shard(part)
        kept = {
            name: topology.given(name.split()[0], part, place.space)
            for name, place in places.items()
            if place.is_given and name != "weight" and name not in self._values
        }
        if self._has_weights:
            kept["weight"] = topology.weights(self._values["weight"], part)
        incoming = None
        # A bipartite program needs both directions, which would double what a worker is sent.
        if self._plan.walks_in_edges and (cut.parts == 1 or not cut.graph.bipartite):
            incoming = topology.incoming(part, self._plan, kept.get("weight"))
            shard = (
                shard if self._plan.walks_out_edges else shard._replace(targets=shard.targets[:0])
            )
        if any(step.is_batch for step in self._layout.steps):  # which can write to any array
            kept = {name: column.copy() for name, column in kept.items()}
            shard = shard._replace(targets=shard.targets.copy())
        values = {name: self._own(name, part) for name in self._values if name not in kept}
        for name in values:
            if places[name].combine:  # a mirror holds only what it has yet to pass on
                masters = shard.sides[places[name].space].masters
                values[name][masters:] = self._layout.fields[name].initial
        spaces = (*range(len(cut.sides)), EDGES) if numbered else ()
        return shard._replace(
            values=kept | values,
            incoming=incoming,
            awake=tuple(
                take(mask, side.masters_of(part))
                for mask, side in zip(self._awake, cut.sides, strict=False)
            ),
            numbers={space: self._numbers(part, space) for space in spaces} or None,
        )

    def numbers(self, part: int) -> ShardNumbers:
        sides = self._cut.sides
        return ShardNumbers(
            tuple(self._numbers(part, space) for space in range(len(sides))),
            tuple(len(side.masters_of(part)) for side in sides),
            self._numbers(part, EDGES),
        )

    def assemble(self, name: str, pieces: Sequence[Array]) -> Array:
        """Join each part's values of a field (those of its masters, or of its edges)."""
        return self.join(self._layout.places[name].space, pieces, name)

    def join(self, space: int, pieces: Sequence[Array], name: str = "") -> Array:
        if len(pieces) == 1 and name not in self._starts:
            places = self._topology.places(space)
            return np.ascontiguousarray(pieces[0]) if places is None else take(pieces[0], places)
        whole = np.empty((sum(map(len, pieces)), *pieces[0].shape[1:]), pieces[0].dtype)
        for part, piece in enumerate(pieces):
            own = (
                self._numbers(part, space)
                if space == EDGES
                else self._cut.sides[space].masters_of(part)
            )
            whole[arrays.items_of(self._starts[name], own) if name in self._starts else own] = piece
        return whole

    def _own(self, name: str, part: int) -> Array:
        """A copy of a field's first values for one part."""
        numbers = self._topology.numbers(part, self._layout.places[name].space)
        values = self._values[name]
        if numbers is not None and self._cut.parts == 1 and name.startswith("is_source "):
            mask, places = (
                np.zeros_like(values),
                self._topology.places(self._layout.places[name].space),
            )
            mask[np.asarray(places)[np.flatnonzero(values)]] = (
                True  # few, so quicker than a shuffle
            )
            return mask
        if numbers is not None and name in self._starts:
            return arrays.take_runs(values, self._starts[name], numbers)
        return values.copy() if numbers is None else take(values, numbers, skip_zeros=True)

    def _numbers(self, part: int, space: int) -> Array:
        graph, numbers = self._cut.graph, self._topology.numbers(part, space)
        count = len(graph.targets) if space == EDGES else graph.sizes[space]
        return np.arange(count, dtype=np.int32) if numbers is None else numbers
