"""A compiled step: its passes, and the exchanges between them."""

import functools

import numpy as np

from ...arrays import Array
from ...fields import ArrayKind, as_parameter
from ...native.chain import Stage
from ...native.machine_code import Call
from ...program import Program
from ..compile.plan import StepPlan
from ..layout import INCOMING_SLOT, OUTCOME_SLOT, TOTAL_SLOT, parameter_value
from ..steps import Step
from .passes import Passes
from .state import State
from .superstep import Superstep
from .transport import Transport


class CompiledSuperstep(Superstep):
    def __init__(
        self, step: Step, plan: StepPlan, state: State, transport: Transport, cut: tuple[bool, ...]
    ) -> None:
        super().__init__(step, state, transport, cut, (*plan.aggregators, *plan.logged))
        self._plan, self._passes = plan, Passes(step, plan, state)
        tables, slots = self._passes.tables, state.layout.slots
        self._parameters = [
            (name, kind, tables.view(float if kind is float else int)[:, slots[name]])
            for name, kind in state.layout.parameters.items()
            if name in plan.parameters
        ]
        # Each array that is a parameter, and the words that describe it to compiled code.
        self._arrays: dict[str, tuple[Array, Array]] = {}
        self.stages = self._arrange()

    def take_parameters(self, program: Program) -> None:
        for name, kind, copies in self._parameters:
            value = as_parameter(name, kind, parameter_value(program, self.step, name))
            if isinstance(kind, ArrayKind):
                self._arrays[name] = value, np.array([value.ctypes.data, *value.shape], np.int64)
                value = self._arrays[name][1].ctypes.data
            copies.fill(value)

    def _arrange(self) -> list[Stage]:
        step, state, plan, passes = self.step, self.state, self._plan, self._passes
        gathers = step.walks("gather", state.undirected)
        stages: list[Stage] = [passes.left()] if "left" in plan.code else []
        if "gather and apply" in plan.code:
            stages += [*passes.copies(), passes.over_vertices("gather and apply", gathers)]
        if "gather" in plan.code:
            stages += self._gather(passes.over_vertices("gather", gathers))
        if "apply" in plan.code:
            stages += [passes.over_vertices("apply")]
        news = self._to_mirrors("news")
        stages += [*self._boxes_to_mirrors(), *news]
        if (
            (step.makes_offers or step.scatters_if_true)
            and plan.outcome_type
            and "left" not in plan.code
        ):
            stages += [passes.keep_firing()]
        if "scatter" in plan.code:
            walks = [step.walks("scatter", state.undirected)]
            if all(walks[0]) and plan.scatter_writes:  # an edge's source writes, then its target
                walks = [(True, False), (False, True)]
            stages += [passes.over_vertices("scatter", walk) for walk in walks]
        if plan.wakes_neighbours:
            stages += passes.wake_neighbours()
        spreading = self.floods(plan.sends) + self.deliveries
        signals = [
            stage
            for side in plan.woken_sides
            for stage in self._to_masters(f"signals {side}", side, state.awake[side])
        ]
        # Totals ride on the last exchange, if there is one after the last change to them.
        totals_sent = signals or (news and not plan.scatter_aggregates and not spreading)
        return stages + spreading + signals + ([] if totals_sent else self.last_exchange())

    def _gather(self, gather_pass: Stage) -> list[Stage]:
        """Mirrors gather too, and send their totals, unless they have no edges to gather over."""
        if self._plan.is_whole or not self.cut[self.step.side]:
            return [gather_pass]
        return [
            *([self._run_mirrors] if self.step.visits_all else self._to_mirrors("activation")),
            gather_pass,
            *([self._merge_boxed_totals] if self._plan.boxes_total else []),
            *self._to_masters("totals", self.step.side, self.running),
        ]

    def _run_mirrors(self) -> None:
        self.running[:] = self.state.replicas[self.step.side]

    def _to_mirrors(self, message: str) -> list[Stage]:
        side = self.step.side
        return self._deliver(message, side, self.running, *self.state.shard.sides[side].links)

    def _to_masters(self, message: str, side: int, chosen: Array) -> list[Stage]:
        replicas = self.state.shard.sides[side]
        return self._deliver(message, side, chosen, replicas.mirror_starts, replicas.master_numbers)

    def _deliver(self, message: str, side: int, chosen: Array, *routes: Array) -> list[Stage]:
        code, table = self._plan.code, self._passes.tables[0]
        if not self.cut[side] or f"send {message}" not in code:
            return []
        return [
            Call(code[f"send {message}"], table, chosen, self.transport.outgoing, *routes),
            self.exchange,
            Call(code[f"receive {message}"], table, chosen, self.transport.incoming),
        ]

    def _merge_boxed_totals(self) -> None:
        state, scratch = self.state, self._passes.scratch
        pack = functools.partial(state.read_boxes, scratch[TOTAL_SLOT])
        for masters, contents in self.variable_exchange.to_masters(
            self.step.side, self.running, pack
        ):
            state.fill_boxes(scratch[INCOMING_SLOT], masters, *contents)
            Call(self._plan.code["merge"], self._passes.tables[0], masters)()

    def _boxes_to_mirrors(self) -> list[Stage]:
        def send(boxes: Array) -> None:
            pack = functools.partial(self.state.read_boxes, boxes)
            for mirrors, contents in self.variable_exchange.to_mirrors(
                self.step.side, self.running, pack
            ):
                self.state.fill_boxes(boxes, mirrors, *contents)

        columns = [self.state.fields[name] for name in self._plan.mirrored_lists]
        columns += [self._passes.scratch[OUTCOME_SLOT]] * self._plan.boxes_outcome
        return [functools.partial(send, boxes) for boxes in columns if self.cut[self.step.side]]
