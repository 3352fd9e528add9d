"""The values of the names that `loops` leaves open, for one step."""

from typing import Any

import numba
from numba import types

from ...native.compiler import jit
from ..layout import INCOMING_SLOT, OUTBOX_BANK, OUTCOME_SLOT, TOTAL_SLOT, Layout
from .columns import DRAW_COUNTS, WORD, Column, Emitter, operation, prefetch_operation, size_of
from .list_values import clear_marks, list_operations
from .typed_step import TypedStep
from .value_types import as_stored, combiner, converter

_INDEX = types.int64
_BOX_BYTES = 16


def total_column(typed: TypedStep) -> Column:
    column = _scratch(typed.total_type, TOTAL_SLOT, typed.boxes_total)
    return column._replace(combine=typed.step.combine)


def outcome_column(typed: TypedStep) -> Column:
    return _scratch(typed.outcome_type, OUTCOME_SLOT, typed.boxes_outcome)


def bindings_for(layout: Layout, typed: TypedStep) -> dict[str, Any]:
    """What all passes of a step share."""
    step = typed.step
    read = {name for name, _ in typed.scopes["apply"].reads}
    read |= {step.priority.key} if step.priority and step.makes_offers else set()
    signals = [Column.of(layout.places[n]) for n in sorted(read) if layout.places[n].is_signal]
    counts_common = any(scope.counts_common for scope in typed.scopes.values())

    def signal(code: Emitter, other: Any, result: Any) -> None:
        if typed.results["scatter"] == types.boolean:
            code.wake(step.other_side, other, result, not layout.bipartite)

    def clear_signals(code: Emitter, v: Any) -> None:
        for column in signals:
            code.empty(column, v)

    methods = {
        phase: _with_fresh_draws(method) if typed.scopes[phase].draws else method
        for phase, method in typed.methods.items()
    }
    bindings = {
        **methods,
        "HAS_GATHER": "gather" in step.phases,
        "COLLECTS": "gather" in step.phases and step.combine == "list",
        "SORTS": step.sorts_list,
        "UNROLLS": layout.runs_often(step),
        "is_scattering": jit((lambda o: o != 0) if step.scatters_if_true else lambda _: True),
        "signal": operation(types.none, [_INDEX, typed.results["scatter"]], signal),
        "clear_signals": operation(types.none, [_INDEX], clear_signals),
        "clear_marks": operation(types.none, [], clear_marks if counts_common else lambda _: None),
        **_accessors("total", total_column(typed)),
        **_accessors("incoming", total_column(typed)._replace(slot=INCOMING_SLOT)),
        **_accessors("outcome", outcome_column(typed)),
        **(_plain_gather(typed) if typed.is_plain_gather else _general_gather(typed, methods)),
    }
    if typed.boxes_outcome:
        store = bindings["set_outcome"]
        convert = converter(typed.results["apply"], typed.outcome_type)
        bindings["set_outcome"] = jit(lambda frame, v, outcome: store(frame, v, convert(outcome)))
    return bindings


def pass_bindings(layout: Layout, typed: TypedStep, phases: tuple[str, ...]) -> dict[str, Any]:
    """What is particular to a pass that runs these phases."""
    step = typed.step
    columns: dict[str, list[Column]] = {"other": [], "edge": []}
    for phase in phases:
        scope = typed.scopes[phase]
        for name, role in sorted(scope.reads):
            bank = layout.bank_of(phase, role) * layout.table_size
            columns.get(role, []).append(Column.of(layout.places[name]).shifted(bank))
        for name in sorted(scope.sends):
            outbox = Column.of(layout.places[name]).shifted(OUTBOX_BANK * layout.table_size)
            if layout.places[name].is_transitive:
                outbox = Column(types.int32, layout.slots[f"{name} parents"], 4)
            columns["other"].append(outbox)
    walks = step.gathers if "gather" in phases else step.scatters if "scatter" in phases else ()
    bindings = {
        "GATHERS": "gather" in phases,
        "APPLIES": "apply" in phases,
        "SCATTERS": "scatter" in phases and any(step.scatters),
        **dict(zip(("OUTWARD", "INWARD"), walks or (False, False), strict=True)),
        "prefetch_other": prefetch_operation(columns["other"]),
        "prefetch_edge": prefetch_operation(columns["edge"], least_bytes=128),
    }
    if "gather" in step.phases and step.combine == "list":
        bindings |= list_operations(typed.total_type, typed.results["gather"], "gather" in phases)
    return bindings


def _with_fresh_draws(method: Any) -> Any:
    def restart(code: Emitter) -> None:
        for word in DRAW_COUNTS.values():
            code.builder.store(WORD(0), code.frame_word(word))

    restart_draws = operation(types.none, [], restart)

    def call(frame: Any, *arguments: Any) -> Any:
        restart_draws(frame)
        return method(frame, *arguments)

    return jit(call)


def _plain_gather(typed: TypedStep) -> dict[str, Any]:
    total, how = typed.total_type, typed.step.combine

    def combine(code: Emitter, a: Any, b: Any) -> Any:
        code.builder.source_line = typed.line_of("gather")
        return code.combine(how, total, a, b)

    return {
        "nothing": operation(total, [], lambda code: code.identity(how, total)),
        "combine": operation(total, [total, total], combine),
    }


def _general_gather(typed: TypedStep, methods: dict[str, Any]) -> dict[str, Any]:
    step, total, gathered = typed.step, typed.total_type, typed.results["gather"]
    if step.combine is None:
        method, narrow = typed.methods["combine"], converter(typed.results["combine"], total)
        combine = jit(lambda frame, a, b: narrow(method(frame, a, b)))
    else:
        built_in = combiner(step.combine, total, step.owner.empty)
        combine = jit(lambda frame, a, b: built_in(a, b))
    if step.combine == "list":
        return {"combine": combine}
    empty, gather = step.owner.empty, methods["gather"]
    # Copied, because combining writes into it, and a frozen array's type is not what it seems.
    fresh = converter(as_stored(numba.typeof(empty)), total, "copy")
    convert = converter(gathered, total, "keep" if step.combine else "convert")
    return {
        "combine": combine,
        "nothing": jit(lambda frame: fresh(empty)),
        "gather": jit(lambda frame, v, edge, other: convert(gather(frame, v, edge, other))),
    }


def _scratch(value_type: Any, slot: int, boxed: bool) -> Column:
    if value_type == types.none:
        return Column(value_type, slot, 0)
    return Column(value_type, slot, _BOX_BYTES if boxed else size_of(value_type), boxed=boxed)


def _accessors(name: str, column: Column) -> dict[str, Any]:
    def get(code: Emitter, v: Any) -> Any:
        return code.read(column, v) if column.stride else None

    def put(code: Emitter, v: Any, value: Any) -> None:
        if column.stride:
            code.write(column, v, value)

    return {
        f"get_{name}": operation(column.value_type, [_INDEX], get),
        f"set_{name}": operation(types.none, [_INDEX, column.value_type], put),
    }
