"""Compile a step's passes, and the loops for its messages. Only a miss in the cache gets here."""

from collections.abc import Sequence
from typing import Any

from numba import types

from ...native.compiler import HoldsAddresses, compile_kernel
from ...native.kinds import annotated_kinds
from ...native.machine_code import MachineCode
from ..layout import Layout
from ..steps import Step
from . import loops, messages
from .bindings import bindings_for, outcome_column, pass_bindings, total_column
from .columns import Column, frame_operations
from .packing import message_operations, outbox_operations
from .plan import PlainColumn, StepPlan
from .typed_step import TypedStep
from .value_types import as_plain, has_arrays

Codes = dict[str, MachineCode]


def build_step(layout: Layout, step: Step, is_whole: bool) -> StepPlan:
    """`is_whole`: each master has all the edges that it gathers over, so passes may be fused."""
    typed = TypedStep(layout, step, is_whole)
    gather, apply, scatter = (typed.scopes[phase] for phase in ("gather", "apply", "scatter"))
    scopes = typed.scopes.values()
    overwritten = sorted({n for n, role in gather.reads if role == "other"} & apply.writes)
    passes = _passes(layout, typed, is_whole, overwritten)
    bindings = frame_operations(layout) | bindings_for(layout, typed)
    allocates = has_arrays(typed.total_type) or typed.boxes_outcome
    try:
        code = {
            name: _compile(loop, bindings | pass_bindings(layout, typed, phases), allocates)
            for name, (loop, phases) in passes.items()
        }
    except HoldsAddresses:
        raise typed.blame_for_addresses() from None

    woken = {step.space_of(role) for role in scatter.wakes}
    if typed.wakes_neighbours or typed.results["scatter"] == types.boolean:
        woken.add(step.other_side)
    keeps_total, keeps_outcome = "gather" in code, "left" not in code
    return StepPlan(
        code=code,
        is_whole=is_whole,
        wakes_neighbours=typed.wakes_neighbours,
        woken_sides=tuple(sorted(woken)),
        sends=tuple(sorted(scatter.sends)),
        stays_awake=bool(apply.wakes),
        scatter_aggregates=bool(scatter.aggregators),
        aggregators=tuple(sorted({name for s in scopes for name in s.aggregators})),
        logged=tuple(sorted({name for s in scopes for name in s.logged})),
        parameters=tuple(sorted({name for s in scopes for name in s.parameters})),
        gather_reads=tuple(sorted({name for name, _ in gather.reads})),
        apply_writes=tuple(sorted(apply.writes)),
        scatter_reads=tuple(sorted({name for name, _ in scatter.reads})),
        scatter_writes=tuple(sorted(scatter.writes)),
        copied=tuple(overwritten) if "gather and apply" in code else (),
        counts_common=any(scope.counts_common for scope in scopes),
        uses_heap=typed.boxes_total or typed.boxes_outcome,
        total_type=None if typed.boxes_total else as_plain(typed.total_type),
        outcome_type=None if typed.boxes_outcome else as_plain(typed.outcome_type),
        total_bytes=total_column(typed).stride * keeps_total,
        outcome_bytes=outcome_column(typed).stride * keeps_outcome,
        boxes_total=typed.boxes_total and keeps_total,
        boxes_outcome=typed.boxes_outcome,
    )


def _passes(
    layout: Layout, typed: TypedStep, is_whole: bool, overwritten: list[str]
) -> dict[str, tuple[Any, tuple[str, ...]]]:
    """The loop and the phases of each pass, by name."""
    step, phases = typed.step, [p for p in ("gather", "apply", "scatter") if p in typed.methods]
    is_plain = not (typed.wakes_neighbours or typed.boxes_total or typed.boxes_outcome)
    if is_whole and layout.bipartite and step.side == 0 and is_plain:
        return {"left": (loops.left_pass, tuple(phases))}
    passes: dict[str, tuple[Any, tuple[str, ...]]] = {p: (loops.vertex_pass, (p,)) for p in phases}
    # A copy of a whole field would cost more than a superstep in which few vertices run.
    can_copy = step.visits_all and not any(layout.places[name].is_list for name in overwritten)
    if is_whole and "gather" in passes and (can_copy or not overwritten):
        del passes["gather"], passes["apply"]
        passes["gather and apply"] = loops.vertex_pass, ("gather", "apply")
    elif typed.boxes_total and not is_whole:
        passes["merge"] = loops.merge_pass, ()
    return passes


def build_message(columns: Sequence[PlainColumn], to_masters: bool) -> tuple[int, Codes]:
    """The bytes of a message with these columns, and the loops that send and receive it."""
    bindings = message_operations([*map(Column.restored, columns)], merging=to_masters)
    bindings |= frame_operations(None)
    send = messages.send_to_masters if to_masters else messages.send_to_mirrors
    codes = {"send": _compile(send, bindings), "receive": _compile(messages.receive, bindings)}
    return bindings["MESSAGE_BYTES"], codes


def build_merge(columns: Sequence[PlainColumn], shift: int) -> tuple[int, Codes]:
    """The loop that empties the lanes' outboxes, whose slots are `shift` after their fields'."""
    bindings = outbox_operations([*map(Column.restored, columns)], shift) | frame_operations(None)
    return 0, {"merge": _compile(messages.merge_outboxes, bindings)}


def _compile(function: Any, bindings: dict[str, Any], allocates: bool = False) -> MachineCode:
    return compile_kernel(function, annotated_kinds(function), bindings, allocates=allocates)
