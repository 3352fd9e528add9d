"""Bind a compiled step's passes to a shard and to the worker's lanes."""

import functools
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...native.machine_code import Call
from ..compile.plan import StepPlan
from ..kernels import supersteps, waking
from ..layout import (
    GATHER_BANK,
    INCOMING_SLOT,
    MARKS_LIMIT_SLOT,
    MARKS_SLOT,
    OUTBOX_BANK,
    OUTCOME_SLOT,
    TOTAL_SLOT,
    UPDATES_SLOT,
    outbox_mask,
)
from ..steps import Step
from .lanes import Totals
from .state import State

_NO_EDGES = np.zeros(0, np.int32)
# In edges: a vertex's own cost, the factor for a step that works on arrays, and a byte to copy.
_VERTEX_COST, _ARRAY_FACTOR, _BYTE_COST = 2, 4, 1 / 16


class Passes:
    def __init__(self, step: Step, plan: StepPlan, state: State) -> None:
        self._step, self._plan, self._state, self._lanes = step, plan, state, state.lanes
        layout = state.layout
        self._running, self._size = state.running[step.side], state.shard.sides[step.side].size
        self._updates = state.floats[UPDATES_SLOT:]
        first = min((layout.slots[name] for name in layout.aggregators), default=0)
        combiners = [*layout.aggregators.values()]
        self._totals = Totals.of(combiners, state.floats[first : first + len(combiners)])
        #: What each vertex keeps from one pass to the next, by slot.
        self.scratch = {
            TOTAL_SLOT: state.scratch(TOTAL_SLOT, plan.total_bytes, plan.boxes_total),
            INCOMING_SLOT: state.scratch(INCOMING_SLOT, plan.total_bytes * plan.boxes_total, True),
            OUTCOME_SLOT: state.scratch(OUTCOME_SLOT, plan.outcome_bytes, plan.boxes_outcome),
        }
        #: The step's table, for each lane.
        self.tables = state.tables()
        for slot, memory in self.scratch.items():
            self.tables[:, slot] = memory.ctypes.data
        if state.incoming.weights is not None and step.walks("gather", state.undirected) == (
            False,
            True,
        ):
            slot = layout.places["weight"].slot + GATHER_BANK * layout.table_size
            self.tables[:, slot] = state.incoming.weights.ctypes.data
        if plan.counts_common:
            bit_maps = self._lanes.bit_maps(state.vertex_count)
            self.tables[:, MARKS_SLOT] = [row.ctypes.data for row in bit_maps]
            self.tables[:, MARKS_LIMIT_SLOT] = state.vertex_count
        self._sending_lanes, self._is_order_fixed = self._open_outboxes()

    def left(self) -> Call:
        shard, code = self._state.shard, self._plan.code["left"]

        def bind(lane: int) -> Call:
            sets = (self._running, self._awake(self._step.side, lane))
            start = (0, 0, self.tables[lane], self._totals.partials, shard.groups)
            return Call(code, *start, *sets, shard.offsets, shard.targets)

        return self._spread(bind, 2 * int(shard.offsets[-1]), wakes=True, sends=True)

    def over_vertices(self, name: str, walks: tuple[bool, bool] = (False, False)) -> Call:
        """The pass of this name, walking out-edges, in-edges, both or neither."""
        shard, incoming = self._state.shard, self._state.incoming
        offsets = [
            shard.offsets if walks[0] else _NO_EDGES,
            incoming.offsets if walks[1] else _NO_EDGES,
        ]
        edges = (offsets[0], shard.targets, offsets[1], incoming.sources, incoming.edges)
        walked = [lists for lists in offsets if len(lists)]
        bounds = self._lanes.bounds(walked[-1] if walked else None, self._size)

        def bind(lane: int) -> Call:
            sets = (self._running, self._awake(self._step.side, lane), self._lanes.batches[lane])
            start = (0, 0, self.tables[lane], self._totals.partials, bounds)
            return Call(self._plan.code[name], *start, *sets, *edges)

        wakes = name == "scatter" or ("apply" in name and self._plan.stays_awake)
        return self._spread(bind, sum(int(o[-1]) for o in walked), wakes, sends=name == "scatter")

    def copies(self) -> list[Call]:
        """Stages that copy the fields which a fused gather reads while apply overwrites them."""
        layout, stages = self._state.layout, []
        for slot, stride in {
            (p.slot, p.stride) for p in map(layout.places.__getitem__, self._plan.copied)
        }:
            copy = np.empty(self._size * stride, np.uint8)
            self.tables[:, slot + GATHER_BANK * layout.table_size] = copy.ctypes.data
            ends = (copy.ctypes.data, int(self.tables[0, slot]), len(copy))
            bind = self._for_each_lane(supersteps.copy_memory, lambda _, e=ends: e, keeps=copy)  # type: ignore[misc]
            stages.append(self._lanes.spread(bind, np.array([len(copy)], float), _BYTE_COST))
        return stages

    def keep_firing(self) -> Call:
        """A stage that drops the running vertices whose apply returned false or 0."""
        outcomes, kind = self.scratch[OUTCOME_SLOT], str(self._plan.outcome_type)
        if kind == "bool":
            return self._state.plan.bind(waking.keep_firing, self._running, outcomes)
        return self._state.plan.bind(waking.keep_nonzero, self._running, outcomes.view(kind))

    def wake_neighbours(self) -> list[Call]:
        state, side, bind = self._state, self._step.other_side, self._state.plan.bind
        stages = [self.keep_firing()]
        ways = ((state.shard.offsets, state.shard.targets), state.incoming[:2])
        receivers = state.shard.sides[side].size
        for way in np.flatnonzero(self._step.walks("scatter", state.undirected)):
            work = np.zeros(2)
            stages.append(
                bind(
                    waking.choose_direction,
                    self._running,
                    ways[way][0],
                    state.awake[side],
                    receivers,
                    work,
                )
            )
            stages.append(self._waking(waking.push, ways[way], work[waking.PUSH :]))
            stages.append(self._waking(waking.pull, ways[1 - way], work[waking.PULL :]))
        return stages

    def _waking(self, kernel: Callable[..., None], lists: tuple[Array, Array], work: Array) -> Call:
        side, lanes = self._step.other_side, self._lanes
        bounds = lanes.bounds(lists[0], len(lists[0]) - 1)

        def arguments(lane: int) -> tuple[Array, ...]:
            own = lanes.batches[lane] if kernel is waking.push else self._state.awake[side]
            return bounds, self._running, self._awake(side, lane), own, *lists

        bind = self._for_each_lane(kernel, arguments)
        return lanes.spread(bind, work, 1, merges=self._merges(lanes.threads))

    def _for_each_lane(
        self,
        kernel: Callable[..., None],
        arguments: Callable[[int], tuple[Array | int, ...]],
        keeps: object = None,
    ) -> Callable[[int], Call]:
        return lambda lane: self._state.plan.bind(kernel, 0, 0, *arguments(lane), keeps=keeps)

    def _spread(self, bind: Callable[[int], Call], edges: int, wakes: bool, sends: bool) -> Call:
        cost = (_VERTEX_COST + edges / max(self._size, 1)) * _ARRAY_FACTOR**self._plan.uses_heap
        lanes = self._sending_lanes if self._plan.sends else self._lanes.threads
        # Outboxes go with the step's tables, so a pass that only wakes keeps to the same lanes.
        is_fixed = (sends and self._is_order_fixed) or (wakes and lanes < self._lanes.threads)
        return self._lanes.spread(
            bind,
            self._updates,
            cost,
            merges=self._merges(lanes) if wakes else (),
            fixed_lanes=lanes * is_fixed,
            totals=self._totals,
        )

    def _awake(self, side: int, lane: int) -> Array:
        return self._lanes.woken[side][lane - 1] if lane else self._state.awake[side]

    def _merges(self, lanes: int) -> list[Callable[[], Call]]:
        tables = self.tables[1 : 1 + lanes].ravel()
        return [
            functools.partial(
                Call, code, 0, 0, tables, lanes, woken.ravel(), self._state.awake[side]
            )
            for side, woken in enumerate(self._lanes.woken)
            if lanes > 1 and (code := self._plan.code.get(f"merge outboxes {side}"))
        ]

    def _open_outboxes(self) -> tuple[int, bool]:
        """Return how many lanes may send, and whether their order shows in a sum of floats."""
        layout, shard = self._state.layout, self._state.shard
        sent = {n: p for n in self._plan.sends if not (p := layout.places[n]).is_transitive}
        if not sent:
            return self._lanes.threads, False
        size = shard.sides[self._step.other_side].size
        # More outboxes would take longer to merge than the edges take to scatter.
        lanes = min(self._lanes.threads, 2 + int(shard.offsets[-1]) // max(size, 1))
        for name, place in sent.items() if lanes > 1 else ():
            outboxes = [self._lanes.outbox(lane, size, place) for lane in range(1, 1 + lanes)]
            self.tables[1 : 1 + lanes, place.slot + OUTBOX_BANK * layout.table_size] = outboxes
            if slot := layout.slots.get(f"{name} mask"):
                self.tables[1 : 1 + lanes, slot] = outbox_mask(str(place.combine), place.dtype)
        return lanes, any(p.combine == "sum" and "float" in p.dtype for p in sent.values())
