"""A worker's threads, and the memory that each has to itself.

Threads share the shard and its fields. A vertex's own fields and edges are written only by the
thread that runs it. Wake-ups and signals could go to any vertex, so each thread puts them in an
outbox of its own, and the outboxes are merged after the pass. That is in lanes 1, 2, ... Lane 0 has
no outbox, and runs the passes that are too small to share.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import CACHE_LINE, Array, aligned_zeros
from ...native import team
from ...native.chain import addresses_of
from ...native.kinds import annotated_kinds
from ...native.machine_code import Call
from ...native.parallel import balanced_bounds
from .. import bitsets
from ..compile.plan import Plan
from ..kernels import heap, supersteps
from ..kernels.logs import COMBINER_CODES, MOST_CHUNKS
from ..layout import Place

# Large arrays all start at one place in their pages, and the processor takes a store to one for a
# conflict with a load from the same item of another. So an outbox starts this many bytes later.
_STAGGER = 33 * CACHE_LINE
_NONE = np.zeros(0)


class Totals(NamedTuple):
    """Aggregators: a row for each chunk, each one's `COMBINER_CODES`, and the totals."""

    partials: Array = _NONE
    combiners: Array = _NONE.view(np.int64)
    totals: Array = _NONE

    @classmethod
    def of(cls, combiners: Sequence[str], totals: Array) -> "Totals":
        codes = np.array([COMBINER_CODES[how] for how in combiners], np.int64)
        return cls(np.empty(MOST_CHUNKS * len(codes)), codes, totals)


class Lanes:
    """`chunk_work` is the least that is worth handing to another thread, counted in edges."""

    def __init__(self, plan: Plan, threads: int, chunk_work: int, sizes: Sequence[int]) -> None:
        self._plan, self.chunk_work = plan, chunk_work
        self._serve = plan.kernels.get((team.serve.__name__, annotated_kinds(team.serve)))
        self.threads = threads if self._serve else 1
        self.count = self.threads + (self.threads > 1)
        self._team, self.has_started = team.Team(self.threads), False
        self.batches = np.zeros((self.count, bitsets.BATCH_ROOM), np.int32)
        self.heaps = np.zeros((self.count, heap.WORDS), np.int64)
        #: For each side, the vertices that each lane after the first has woken.
        self.woken = [np.tile(bitsets.empty_set(size), (self.count - 1, 1)) for size in sizes]
        self._outboxes: dict[tuple[int, int], Array] = {}
        self._bit_maps: Array | None = None
        self._bounds: dict[tuple[int, int], tuple[Array, Array]] = {}

    def start(self) -> None:
        """Start the helper threads, if that has yet to be done."""
        if self._serve:
            self._team.start(self._serve)
            self._serve = None
            self.has_started = True

    def close(self) -> None:
        self._team.close()
        for words in self.heaps:
            if words.any():
                self._plan.bind(heap.release_heap, words.ctypes.data)()
        self.heaps[:] = 0

    def outbox(self, lane: int, size: int, place: Place) -> int:
        """The address of a lane's copy of the record that holds a signal."""
        if (lane, place.slot) not in self._outboxes:
            memory = aligned_zeros(_STAGGER + (size + 1) * place.stride)
            self._outboxes[lane, place.slot] = memory[_STAGGER:]
        return self._outboxes[lane, place.slot].ctypes.data

    def bit_maps(self, vertex_count: int) -> Array:
        """A row for each lane, as `kernels.marks` uses it."""
        if self._bit_maps is None:
            self._bit_maps = np.zeros((self.count, vertex_count // 32 + 16), np.int32)
        return self._bit_maps

    def bounds(self, offsets: Array | None, size: int) -> Array:
        """Ranges of a set's words with equal work, for lists with these offsets or for none."""
        words = (size + 63) >> 6
        work = size + (0 if offsets is None else int(offsets[-1]))
        parts = min(4 * work // self.chunk_work + 1, MOST_CHUNKS)
        if offsets is None or parts == 1:
            return (np.arange(parts + 1) * words // parts).astype(np.int32)
        if (id(offsets), size) not in self._bounds:
            self._bounds[id(offsets), size] = offsets, balanced_bounds(offsets, parts, unit=64)
        return self._bounds[id(offsets), size][1]

    def spread(
        self,
        bind: Callable[[int], Call],
        work: Array,
        edges_per_work: float,
        *,
        merges: Sequence[Callable[[], Call]] = (),
        fixed_lanes: int = 0,
        totals: Totals = Totals(),  # noqa: B008
    ) -> Call:
        """A stage that runs a pass on all threads, if its work is enough for that.

        Args:
            bind: Makes the pass's call for a lane.
            work: Its first number, when the stage runs, is the amount of work.
            edges_per_work: What one unit of that costs.
            merges: Each makes a call that empties the outboxes of one side.
            fixed_lanes: Cut the work into just this many chunks, each with a lane of its own.
            totals: The aggregators that the pass adds to.
        """
        own = [bind(lane) for lane in range(min(1 + (fixed_lanes or self.threads), self.count))]
        calls = [own if self.threads > 1 else own * 2]
        calls += [[merge() for _ in range(self.count)] for merge in merges]
        lanes = [addresses_of(row) for row in calls]
        return self._plan.bind(
            supersteps.run_pass,
            self._team.words,
            np.array([addresses.ctypes.data for addresses in lanes], np.int64),
            work,
            max(int(self.chunk_work / edges_per_work), 1),
            min(fixed_lanes or MOST_CHUNKS, MOST_CHUNKS),
            int(fixed_lanes > 0),
            *totals,
            keeps=(calls, lanes),
        )
