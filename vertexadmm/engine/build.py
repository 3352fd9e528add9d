"""Turn a program into a plan. Only a miss in the compile cache gets here."""

import inspect
from collections.abc import Sequence
from typing import Any

from numba import types

from ..native.compiler import compile_kernel
from ..native.machine_code import MachineCode
from . import bitsets, loops, messages
from .columns import (
    Column,
    Emitter,
    frame_operations,
    message_operations,
    operation,
    prefetch_operation,
    size_of,
)
from .layout import EDGES, OUTCOME_SLOT, SIDES, TOTAL_SLOT, Layout
from .plan import Plan, StepPlan
from .typed_step import TypedStep

# Kernel arguments are vectors of int32, but for those with these names.
_SETS = ("running", "awake", "chosen", "reached", "firing", "words", "source", "destination")
_KINDS = dict.fromkeys((*_SETS, "mirrored", "table", "flags", "mailboxes"), "int64")
_COMMON = (bitsets.move_members, bitsets.keep_true, bitsets.push_wake, bitsets.pull_wake)


def build_plan(layout: Layout, fuse: bool) -> Plan:
    builder = _Builder(layout, [TypedStep(layout, step) for step in layout.steps], fuse)
    plans = tuple(builder.plan(typed) for typed in builder.steps)
    inward = [
        scope
        for typed in builder.steps
        for phase, scope in typed.scopes.items()
        if phase != "apply" and phase in typed.methods and layout.directions(typed.step, phase)[1]
    ]
    touched = (name for s in inward for name in (*s.writes, *(name for name, _ in s.reads)))
    staged = [typed for typed in builder.steps if not builder.is_fused(typed)]
    return Plan(
        steps=plans,
        common={function.__name__: _compile(function, {}) for function in _COMMON},
        total_bytes=max((_bytes(typed.total_type) for typed in staged), default=0),
        outcome_bytes=max((_bytes(typed.outcome_type) for typed in staged), default=0),
        message_bytes=builder.message_bytes,
        walks_in_edges=bool(inward) or any(plan.wakes_neighbours for plan in plans),
        reads_in_edge_fields=any(layout.places[name].space == EDGES for name in touched),
    )


class _Builder:
    def __init__(self, layout: Layout, steps: list[TypedStep], fuse: bool) -> None:
        self.layout, self.steps, self.fuse = layout, steps, fuse
        self.message_bytes = 0
        self._frame = frame_operations(layout)
        self._messages: dict[object, tuple[MachineCode, MachineCode]] = {}
        # Mirrors need the fields that any gather or scatter reads.
        self._mirrored = {
            name
            for typed in steps
            for phase in ("gather", "scatter")
            for name, _ in typed.scopes[phase].reads
        }

    def is_fused(self, typed: TypedStep) -> bool:
        wakes_neighbours = "scatter" not in typed.methods and typed.outcome_type == types.boolean
        return self.fuse and typed.step.side == "left" and not wakes_neighbours

    def plan(self, typed: TypedStep) -> StepPlan:
        scatter = typed.scopes["scatter"]
        side, other_side = SIDES[typed.step.side], self.layout.other_side(typed.step)
        wakes_neighbours = "scatter" not in typed.methods and typed.outcome_type == types.boolean
        signalled = {scatter.spaces[role] for role in scatter.wakes}
        if wakes_neighbours or typed.signal_type == types.boolean:
            signalled.add(other_side)
        if self.fuse:
            signalled.discard(0)

        bindings = self._bindings(typed)
        if self.is_fused(typed):
            code = {"fused": _compile(loops.fused_pass, bindings)}
        else:
            code = self._staged(typed, bindings, scatters=wakes_neighbours)
        for space in signalled:
            sent = [n for n in sorted(scatter.sends) if self.layout.places[n].space == space]
            code |= self._message(f"signals {space}", self._columns(sent), to_masters=True)

        scopes = typed.scopes.values()
        return StepPlan(
            side=side,
            other_side=other_side,
            code=code,
            wakes_neighbours=wakes_neighbours,
            signalled_sides=tuple(sorted(signalled)),
            scatter_aggregates=bool(scatter.aggregators),
            aggregators=tuple(sorted({name for s in scopes for name in s.aggregators})),
            parameters=tuple(sorted({name for s in scopes for name in s.parameters})),
        )

    def _staged(
        self, typed: TypedStep, bindings: dict[str, Any], scatters: bool
    ) -> dict[str, MachineCode]:
        code = {"apply": _compile(loops.apply_pass, bindings)}
        if "gather" in typed.methods:
            code["gather"] = _compile(loops.gather_pass, bindings)
            code |= self._message("activation", [], to_masters=False)
            code |= self._message("totals", [_total_column(typed)], to_masters=True)
        if "scatter" in typed.methods:
            code["scatter"] = _compile(loops.scatter_pass, bindings)
        news = self._columns(sorted(typed.scopes["apply"].writes & self._mirrored))
        if typed.outcome_type != types.none:
            news.append(_outcome_column(typed))
        if news or scatters or "scatter" in code:
            code |= self._message("news", news, to_masters=False)
        return code

    def _message(
        self, name: str, columns: Sequence[Column], *, to_masters: bool
    ) -> dict[str, MachineCode]:
        key = (*columns, to_masters)
        if key not in self._messages:
            bindings = self._frame | message_operations(columns, merging=to_masters)
            self.message_bytes = max(self.message_bytes, bindings["MESSAGE_BYTES"])
            send = messages.send_to_masters if to_masters else messages.send_to_mirrors
            self._messages[key] = _compile(send, bindings), _compile(messages.receive, bindings)
        return dict(zip((f"send {name}", f"receive {name}"), self._messages[key], strict=True))

    def _columns(self, names: Sequence[str]) -> list[Column]:
        return [Column.of(self.layout.places[name]) for name in names]

    def _bindings(self, typed: TypedStep) -> dict[str, Any]:
        """The values of the names that `loops` leaves open."""
        step, total_type, index = typed.step, typed.total_type, types.int64
        other_side = self.layout.other_side(step)
        scopes = typed.scopes.values()
        remote = {name for s in scopes for name, role in s.reads if role == "other"}
        remote |= typed.scopes["scatter"].sends

        def signal(code: Emitter, other: Any, result: Any) -> None:
            if typed.signal_type == types.boolean:
                code.wake(other_side, other, result)

        bindings: dict[str, Any] = self._frame | typed.methods
        bindings |= {
            "HAS_GATHER": "gather" in typed.methods,
            "HAS_SCATTER": "scatter" in typed.methods,
            "signal": operation(types.none, [index, typed.signal_type], signal),
            "prefetch": prefetch_operation(self._columns(sorted(remote))),
            "nothing": operation(
                total_type, [], lambda code: code.identity(step.combine, total_type)
            ),
            "combine": operation(
                total_type,
                [total_type, total_type],
                lambda code, a, b: code.combine(step.combine, total_type, a, b),
            ),
        }
        for phase in ("gather", "scatter"):
            outward, inward = self.layout.directions(step, phase)
            bindings |= {f"{phase.upper()}S_OUT": outward, f"{phase.upper()}S_IN": inward}
        return (
            bindings
            | _accessors("total", _total_column(typed))
            | _accessors("outcome", _outcome_column(typed))
        )


def _accessors(name: str, column: Column) -> dict[str, Any]:
    def get(code: Emitter, v: Any) -> Any:
        return code.read(column, v) if column.stride else None

    def put(code: Emitter, v: Any, value: Any) -> None:
        if column.stride:
            code.write(column, v, value)

    return {
        f"get_{name}": operation(column.value_type, [types.int64], get),
        f"set_{name}": operation(types.none, [types.int64, column.value_type], put),
    }


def _total_column(typed: TypedStep) -> Column:
    return Column(typed.total_type, TOTAL_SLOT, _bytes(typed.total_type), 0, typed.step.combine)


def _outcome_column(typed: TypedStep) -> Column:
    return Column(typed.outcome_type, OUTCOME_SLOT, _bytes(typed.outcome_type))


def _bytes(value_type: Any) -> int:
    return 0 if value_type == types.none else size_of(value_type)


def _compile(function: Any, bindings: dict[str, Any]) -> MachineCode:
    kinds = tuple(_KINDS.get(name, "int32") for name in inspect.signature(function).parameters)
    return compile_kernel(function, kinds, bindings)
