"""A shard's fields and frontiers in memory, and the table through which compiled code sees them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...arrays import Array, aligned_zeros, starts_of
from ...graph.adjacency import reversed_lists
from ...limits import memory_bytes
from .. import bitsets
from ..compile.plan import Plan
from ..kernels import boxes, logs
from ..layout import (
    AWAKE_BLOCKS_SLOT,
    AWAKE_INDEX_SLOT,
    AWAKE_SLOT,
    BANKS,
    CLOCK,
    CLOCK_SLOT,
    HEAP_SLOT,
    Layout,
    storage_of,
)
from ..placement.shard import Incoming, Shard
from ..steps import EDGES
from .lanes import Lanes

# The most that one log takes of the memory, so that a loop that never stops sending is an error.
_LOG_SHARE = 1 / 8


class State:
    def __init__(
        self,
        layout: Layout,
        plan: Plan,
        shard: Shard,
        lanes: Lanes,
        uniform_values: Mapping[str, Any],
        undirected: bool,
        sizes: tuple[int, ...],
    ) -> None:
        self.layout, self.plan, self.shard, self.lanes = layout, plan, shard, lanes
        #: The sizes of the whole graph's sides.
        self.sizes, self.vertex_count, self.undirected = sizes, max(sizes), undirected
        self._table = np.zeros(layout.table_size, np.int64)
        #: What a superstep counts and aggregates, by slot.
        self.floats = np.zeros(layout.table_size)
        self.clock = np.zeros(len(CLOCK), np.int64)
        self._table[CLOCK_SLOT] = self.clock.ctypes.data
        #: A table of `logs` for each of `Layout.logged`.
        self.logs = {name: self._open_logs(name) for name in layout.logged}
        #: For each side that gets messages, where its vertices are. `mail` fills it.
        self.directories: dict[int, tuple[Array, Array]] = {}
        self._sizes = {space: side.size for space, side in enumerate(shard.sides)}
        self._sizes[EDGES] = int(shard.offsets[-1])
        self._memory: dict[int, Array] = {}
        self.fields: dict[str, Array] = {}
        for name in sorted(layout.fields, key=lambda name: bool(layout.places[name].lengths)):
            uniform = uniform_values.get(name, layout.fields[name].initial)
            self.fields[name] = self._allocate(name, uniform)
        #: For each ragged field, where its runs start. Batch steps have no use for that.
        self.starts: dict[str, Array] = {}
        if not all(step.is_batch for step in layout.steps):
            ragged = ((name, p.lengths) for name, p in layout.places.items() if p.lengths)
            self.starts = {name: starts_of(self.fields[lengths]) for name, lengths in ragged}
        for name, starts in self.starts.items():
            self._table[layout.slots[f"{name} starts"]] = starts.ctypes.data
        self._scratch: dict[tuple[int, bool], Array] = {}
        #: For each transitive signal, what `kernels.floods` calls `parents` and `sent`.
        self.forests = {n: self._forest(n) for n, p in layout.places.items() if p.is_transitive}

        #: Sets by side: all masters; all replicas; those due to run; those in this superstep.
        self.masters = [bitsets.set_of_first(s.masters, s.size) for s in shard.sides]
        self.replicas = [bitsets.set_of_first(s.size, s.size) for s in shard.sides]
        self.awake = [masters.copy() for masters in self.masters]
        for space, mask in enumerate(shard.awake):
            self.awake[space] = bitsets.set_of(mask, shard.sides[space].size)
        self.running = [np.zeros_like(masters) for masters in self.masters]
        #: For each side, more sets of vertices that are due, but wait for their priority's turn.
        self.waiting: list[list[Array]] = [[] for _ in shard.sides]

        self.incoming = shard.incoming or Incoming(*np.zeros((3, 0), np.int32))
        if plan.walks_in_edges and not shard.incoming:
            lists = (shard.offsets, shard.targets, shard.sides[-1].size)
            self.incoming = Incoming(*reversed_lists(*lists, plan.uses_in_edge_fields))

    def tables(self) -> Array:
        """A new table for each lane, with the addresses of all that steps share."""
        tables = np.tile(self._table, (self.lanes.count, BANKS))
        tables[:, HEAP_SLOT] = [heap.ctypes.data for heap in self.lanes.heaps]
        for space, own in enumerate(self.awake):
            starts = np.array([awake.ctypes.data for awake in (own, *self.lanes.woken[space])])
            tables[:, AWAKE_SLOT + space] = starts
            tables[:, AWAKE_BLOCKS_SLOT + space] = starts + 8 * bitsets.word_count(own)
            tables[:, AWAKE_INDEX_SLOT + space] = starts + 8 * bitsets.index_start(own)
        return tables

    def close(self) -> None:
        self.lanes.close()
        for table in self.logs.values():
            self.plan.bind(logs.release_logs, table)()

    def wake_only_sources(self) -> None:
        for space, side in enumerate(self.shard.sides):
            chosen = self.fields[f"is_source {space}"][: side.masters]
            self.awake[space][:] = bitsets.set_of(chosen, side.size)

    def scratch(self, slot: int, size: int, boxed: bool) -> Array:
        """Room for `size` bytes a vertex, for one superstep at a time."""
        words = max(map(bitsets.word_count, self.masters)) * 8 * size
        if len(self._scratch.get((slot, boxed), ())) < words or not words:
            memory = np.zeros(words, np.int64)
            if not words:
                return memory
            self._scratch[slot, boxed] = memory
        return self._scratch[slot, boxed]

    def awake_masks(self) -> tuple[Array, ...]:
        """For each side, which of this shard's masters are due to run."""
        due = (np.bitwise_or.reduce([a, *w]) for a, w in zip(self.awake, self.waiting, strict=True))
        return tuple(
            np.unpackbits(awake.view(np.uint8), count=side.masters, bitorder="little").view(bool)
            for awake, side in zip(due, self.shard.sides, strict=True)
        )

    def outputs(self, names: Iterable[str]) -> dict[str, Array]:
        """These fields, for this shard's masters or edges."""
        counts = {space: side.masters for space, side in enumerate(self.shard.sides)}
        outputs = {}
        for name in names:
            place = self.layout.places[name]
            count = counts.get(place.space)
            count = int(self.fields[place.lengths][:count].sum()) if place.lengths else count
            values = outputs[name] = self.fields[name][:count]
            if place.is_list:
                lists = (boxes.read_list(box, place.dtype) for box in values)
                outputs[name] = np.fromiter(lists, object, len(values))
        return outputs

    def read_boxes(self, column: Array, numbers: Array) -> tuple[Array, Array]:
        """The lengths of these vertices' boxes, and their bytes end to end."""
        lengths = column.ravel()[1::2][numbers]
        content = np.empty(lengths.sum(), np.uint8)
        self.plan.bind(boxes.read_boxes, column.ravel(), numbers, content.ctypes.data)()
        return lengths, content

    def fill_boxes(self, column: Array, numbers: Array, lengths: Array, content: Array) -> None:
        places = (self.lanes.heaps.ctypes.data, column.ctypes.data, numbers)
        self.plan.bind(boxes.fill_boxes, *places, lengths, content.ctypes.data)()

    def write_list(self, name: str, v: int, items: Array) -> None:
        content = boxes.list_content(items)
        self.fill_boxes(
            self.fields[name], np.array([v], np.int32), np.array([content.nbytes]), content
        )

    def _open_logs(self, name: str) -> Array:
        size = self.sizes[self.layout.places[name].space] if name in self.layout.messages else 0
        table = logs.empty_table(int(memory_bytes() * _LOG_SHARE), size)
        self._table[self.layout.slots[f"{name} logs"]] = table.ctypes.data
        return table

    def _forest(self, name: str) -> tuple[Array, Array]:
        forest: tuple[Array, Array]
        forest = np.arange(self._sizes[0], dtype=np.int32), np.zeros(self._sizes[0], np.uint8)
        for array, memory in zip(("parents", "sent"), forest, strict=True):
            self._table[self.layout.slots[f"{name} {array}"]] = memory.ctypes.data
        return forest

    def _allocate(self, name: str, uniform: Any) -> Array:
        place, given = self.layout.places[name], self.shard.values.pop(name, None)
        size, (dtype, shape) = self._sizes[place.space], storage_of(self.layout.fields[name])
        size = int(self.fields[place.lengths].sum()) if place.lengths else size
        is_alone = given is not None and given.nbytes == size * place.stride
        if given is not None and is_alone and size and not place.is_vector:
            self._table[place.slot] = given.ctypes.data
            return given
        if place.slot not in self._memory:
            self._memory[place.slot] = aligned_zeros((size + 1) * place.stride)
            self._table[place.slot] = self._memory[place.slot].ctypes.data
        strides = (place.stride, *np.empty(shape, dtype).strides)
        memory = self._memory[place.slot].data
        field: Array = np.ndarray((size, *shape), dtype, memory, place.offset, strides)
        if given is not None or np.any(uniform):
            field[:] = uniform if given is None else given
        return field
