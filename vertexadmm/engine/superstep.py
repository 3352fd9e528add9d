"""One superstep on one worker: the compiled passes of a step, and the exchanges between them."""

import time
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..native.machine_code import Call
from ..program import Program, Run, identity
from .layout import EXPIRED_SLOT, UPDATES_SLOT, Layout
from .plan import Plan, StepPlan
from .state import State
from .transport import Transport

_REDUCERS: dict[str, Callable[[list[float]], float]] = {"sum": sum, "min": min, "max": max}
# Above this share of firing vertices, sleepers look for them instead of being sought out.
_PULL_SHARE = 1 / 6


class Superstep:
    """A step bound to a shard. `cut` says which sides have mirrors, on any worker."""

    def __init__(
        self,
        layout: Layout,
        plan: Plan,
        index: int,
        state: State,
        transport: Transport,
        cut: tuple[bool, ...],
    ) -> None:
        self._step, self._plan = layout.steps[index], plan.steps[index]
        self._layout, self._common, self._state = layout, plan.common, state
        self._transport, self._cut = transport, cut
        side = self._plan.side
        self._everyone = state.masters[side].copy() if self._step.visits_all else None
        chosen = state.awake[side] if self._everyone is None else self._everyone
        self._begin = Call(plan.common["move_members"], chosen, state.running[side])
        self._numbers: Array = state.floats[None]
        self._stages = self._arrange(self._plan)
        self._parameters = [
            (name, layout.slots[name], state.floats if kind == "float64" else state.table)
            for name, kind in layout.parameters.items()
            if name in self._plan.parameters
        ]
        self._aggregators = [
            (name, layout.slots[name], identity(how, np.dtype(float)), _REDUCERS[how])
            for name, how in layout.aggregators.items()
            if name in self._plan.aggregators
        ]

    def __call__(self, program: Program, run: Run, deadline: float) -> bool:
        """Run the step and record its totals. Return whether any worker is past the deadline."""
        floats = self._state.floats
        for name, slot, table in self._parameters:
            table[slot] = getattr(program, name)
        for _, slot, nothing, _ in self._aggregators:
            floats[slot] = nothing
        if self._everyone is not None:
            self._everyone[:] = self._state.masters[self._plan.side]
        floats[EXPIRED_SLOT] = time.monotonic() > deadline
        floats[UPDATES_SLOT] = self._begin()

        for stage in self._stages:
            stage()

        columns = self._numbers.T.tolist()
        run.step, run.updates = self._step, int(sum(columns[UPDATES_SLOT]))
        for name, slot, _, reduce in self._aggregators:
            run.totals[name] = reduce(columns[slot])
        return any(columns[EXPIRED_SLOT])

    def _arrange(self, plan: StepPlan) -> list[Callable[[], object]]:
        state, shard, code = self._state, self._state.shard, plan.code
        running, awake = state.running[plan.side], state.awake[plan.side]
        edges = (shard.offsets, shard.targets, state.in_offsets, state.sources, state.in_edges)
        stages: list[Callable[[], object]] = []
        news: list[Callable[[], object]] = []
        if "fused" in code:
            stages += [Call(code["fused"], state.table, running, awake, shard.groups, *edges[:2])]
        if "gather" in code:
            stages += self._to_mirrors("activation")
            stages += [Call(code["gather"], state.table, running, *edges)]
            stages += self._to_masters("totals", plan.side, running)
        if "apply" in code:
            news = self._to_mirrors("news")
            stages += [Call(code["apply"], state.table, running, awake), *news]
        if "scatter" in code:
            stages += [Call(code["scatter"], state.table, running, awake, *edges)]
        if plan.wakes_neighbours:
            stages += [self._neighbour_waker()]
        signals = [
            stage
            for side in plan.signalled_sides
            for stage in self._to_masters(f"signals {side}", side, state.awake[side])
        ]
        # Totals ride on the last exchange, if there is one after the last change to them.
        totals_sent = signals or (news and not plan.scatter_aggregates)
        return stages + signals + ([] if totals_sent else [self._exchange])

    def _exchange(self) -> None:
        self._numbers = self._transport.exchange(self._state.floats)

    def _to_mirrors(self, message: str) -> list[Callable[[], object]]:
        side = self._plan.side
        links = self._state.shard.sides[side].links
        return self._deliver(message, side, self._state.running[side], *links)

    def _to_masters(self, message: str, side: int, chosen: Array) -> list[Callable[[], object]]:
        replicas = self._state.shard.sides[side]
        return self._deliver(message, side, chosen, replicas.mirror_starts, replicas.master_numbers)

    def _deliver(
        self, message: str, side: int, chosen: Array, *routes: Array
    ) -> list[Callable[[], object]]:
        code, table = self._plan.code, self._state.table
        if not self._cut[side] or f"send {message}" not in code:
            return []
        return [
            Call(code[f"send {message}"], table, chosen, self._transport.outgoing, *routes),
            self._exchange,
            Call(code[f"receive {message}"], table, chosen, self._transport.incoming),
        ]

    def _neighbour_waker(self) -> Callable[[], None]:
        state, plan = self._state, self._plan
        firing, awake = state.running[plan.side], state.awake[plan.other_side]
        select = Call(self._common["keep_true"], firing, state.outcomes)
        outward = (state.shard.offsets, state.shard.targets)
        inward = (state.in_offsets, state.sources)
        ways = [(outward, inward), (inward, outward)]
        pushes, pulls = [], []
        for used, (forward, backward) in zip(
            self._layout.directions(self._step, "scatter"), ways, strict=True
        ):
            if used:
                pushes.append(Call(self._common["push_wake"], firing, awake, *forward))
                pulls.append(Call(self._common["pull_wake"], firing, awake, *backward))
        many = _PULL_SHARE * state.shard.sides[plan.side].size

        def wake_neighbours() -> None:
            for call in pulls if select() > many else pushes:
                call()

        return wake_neighbours
