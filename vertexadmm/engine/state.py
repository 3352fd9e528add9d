"""A shard's fields and frontiers in memory, and the table through which compiled code sees them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, transpose
from . import bitsets
from .layout import AWAKE_SLOT, EDGES, OUTCOME_SLOT, TOTAL_SLOT, Layout
from .plan import Plan
from .shard import Shard


class State:
    def __init__(
        self, layout: Layout, plan: Plan, shard: Shard, uniform_values: Mapping[str, Any]
    ) -> None:
        self.shard = shard
        self.table = np.zeros(layout.table_size, np.int64)
        self.floats = self.table.view(np.float64)
        self._layout = layout
        self._sizes = {space: side.size for space, side in enumerate(shard.sides)}
        self._sizes[EDGES] = int(shard.offsets[-1])
        self._memory: dict[int, Array] = {}
        self.fields = {
            name: self._allocate(name, uniform_values.get(name, field.initial))
            for name, field in layout.fields.items()
        }

        #: By side: all masters; those due to run; the replicas running in this superstep.
        self.masters = [bitsets.first_members(side.masters, side.size) for side in shard.sides]
        self.awake = [masters.copy() for masters in self.masters]
        self.running = [np.zeros_like(masters) for masters in self.masters]
        for space, awake in enumerate(self.awake):
            self._register(AWAKE_SLOT + space, awake)
        words = max(map(len, self.masters))
        self._register(TOTAL_SLOT, np.zeros(words * 8 * plan.total_bytes, np.int64))
        self.outcomes = np.zeros(words * 8 * plan.outcome_bytes, np.int64)
        self._register(OUTCOME_SLOT, self.outcomes)

        self.in_offsets = self.sources = self.in_edges = np.zeros(0, np.int32)
        if plan.walks_in_edges:
            self.in_offsets, self.sources, in_edges = transpose(
                shard.offsets,
                shard.targets[: self._sizes[EDGES]],
                shard.sides[-1].size,
                with_edges=plan.reads_in_edge_fields,
            )
            # Edge numbers that no field is indexed with are never used, so any array will do.
            self.in_edges = in_edges if plan.reads_in_edge_fields else self.sources

    def outputs(self) -> dict[str, Array]:
        """The output fields, for this shard's masters or edges."""
        counts = {space: side.masters for space, side in enumerate(self.shard.sides)}
        places = self._layout.places
        return {
            name: np.ascontiguousarray(self.fields[name][: counts.get(places[name].space)])
            for name in self._layout.outputs
        }

    def _register(self, slot: int, memory: Array) -> None:
        self._memory[slot] = memory
        self.table[slot] = memory.ctypes.data

    def _allocate(self, name: str, uniform: Any) -> Array:
        place, given = self._layout.places[name], self.shard.values.pop(name, None)
        size = self._sizes[place.space]
        if given is not None and given.itemsize == place.stride:
            self._register(place.slot, given)
            return given
        if place.slot not in self._memory:
            self._register(place.slot, np.zeros((size + 1) * place.stride, np.uint8))
        memory = self._memory[place.slot].data
        field: Array = np.ndarray(size, place.dtype, memory, place.offset, (place.stride,))
        if given is not None or uniform != 0:
            field[:] = uniform if given is None else given
        return field
