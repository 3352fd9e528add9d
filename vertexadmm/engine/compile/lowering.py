"""The LLVM code for what a method does with `self`, `v`, `edge` and `other`.

`views` has their types, and has refused what is not allowed. Importing this registers the code.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.extending import lower_builtin

from ...fields import ArrayKind
from ...graph.union_find import unite
from ...native.intrinsics import array_view
from ...native.semantics.integers import NUMBERS, Checked
from ...native.semantics.pipeline import check_items_fit
from ...native.simd import Vector, as_vector
from ..kernels.draws import draw
from ..layout import (
    CLOCK,
    HEAP_SLOT,
    OUTBOX_BANK,
    READABLE_CLOCK,
    SEED,
    SUPERSTEP,
    Layout,
)
from .boxed_values import call_helper, write_list
from .columns import (
    DRAW_COUNTS,
    FIRST_AGGREGATOR,
    SCATTERING,
    STAYS_AWAKE,
    WORD,
    Column,
    Emitter,
)
from .list_values import count_common
from .logged_values import add_to_total, send_message
from .views import Handle, Member, View, parameter_type


def _converted(checked: Checked, value: Any, source: Any, held: Any) -> Any:
    if isinstance(held, Vector):
        return as_vector(*checked, value, source, held.width)
    return checked.convert(value, source, held)


@lower_builtin(operator.eq, Handle, Handle)
def _same(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    return builder.icmp_signed("==", *values)


@lower_builtin(operator.ne, Handle, Handle)
def _different(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    return builder.icmp_signed("!=", *values)


@lower_getattr_generic(View)
def _attribute(context: Any, builder: Any, view: View, frame: Any, name: str) -> Any:
    layout, code = view.scope.layout, Emitter(context, builder, frame)
    if name in READABLE_CLOCK and name not in layout.slots and name not in layout.logged:
        return code.clock(CLOCK.index(name))
    if name not in layout.parameters:
        return frame
    view.scope.parameters.add(name)
    kind = layout.parameters[name]
    if isinstance(kind, ArrayKind):  # the slot leads to the array's address, and then its shape
        data, *shape = (code.word_at(layout.slots[name], k) for k in range(1 + kind.dimensions))
        start = builder.inttoptr(data, cgutils.voidptr_t)
        return array_view(context, builder, parameter_type(kind), start, shape)
    value = code.table_value(layout.slots[name], ir.DoubleType() if kind is float else WORD)
    return builder.trunc(value, ir.IntType(1)) if kind is bool else value


@lower_builtin(operator.getitem, Member, Handle)
def _read(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    member, index = typed.args
    key, column = member.scope.field(member.member, index)
    member.scope.reads.add((key, index.role))
    if column.shape and column.value_type.mutable:
        member.scope.writes.add(key)  # it can be written through the view
    code = Emitter(context, builder, values[0])
    if starts := member.scope.layout.slots.get(f"{key} starts"):
        return code.read_run(column, starts, values[1])
    value = code.read(column, values[1])
    if column.boxed and (sent := member.scope.layout.messages.get(key)):
        items = context.make_array(column.value_type)(context, builder, value)
        shape = [builder.udiv(items.nitems, WORD(sent.width)), *map(WORD, sent.shape)]
        return array_view(context, builder, typed.return_type, items.data, shape)
    if column.boxed and member.scope.phase == "apply":
        # Apply may replace the list, which would pull the memory from under a view.
        copied = column.value_type.copy(readonly=False)(column.value_type)
        return context.compile_internal(builder, lambda items: items.copy(), copied, [value])
    return context.cast(builder, value, column.value_type, typed.return_type)


@lower_builtin(operator.setitem, Member, Handle, types.Any)
def _write(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    member, index, value_type = typed.args
    key, column = member.scope.field(member.member, index, writing=True)
    member.scope.writes.add(key)
    code, (_, place, value) = Emitter(context, builder, values[0]), values
    checked = Checked(context, builder)
    if isinstance(value_type, types.BaseTuple) and isinstance(value_type[0], NUMBERS):
        dtype = column.value_type.dtype
        pairs = zip(cgutils.unpack_tuple(builder, value), value_type, strict=True)
        items = [checked.convert(item, kind, dtype) for item, kind in pairs]
        value_type = types.UniTuple(dtype, len(items))
        value = context.make_tuple(builder, value_type, items)
    elif column.shape or column.boxed:
        check_items_fit(checked, value, value_type, column.value_type.dtype)
    if column.shape:
        assigning = types.none(column.value_type, value_type)
        context.compile_internal(builder, _assign, assigning, [code.read(column, place), value])
    elif column.boxed:
        heap, box = code.table_value(HEAP_SLOT), code.pointer(column, place)
        write_list(context, builder, column.value_type.dtype, heap, box, value, value_type)
    elif member.scope.layout.places[key].holds_vertices:
        # The total of no edges must stay "no vertex" in 32 bits, and not wrap round to one.
        value = checked.convert(value, value_type, types.int64)
        value = code.combine("max", types.int64, value, WORD(-(2**31)))
        value = code.combine("min", types.int64, value, WORD(2**31 - 1))
        code.write(column, place, builder.trunc(value, ir.IntType(32)))
    else:
        code.write(column, place, _converted(checked, value, value_type, column.value_type))
    return context.get_dummy_value()


def _assign(view: Any, value: Any) -> None:
    view[:] = value


@lower_builtin("vertexadmm.send", Member, Handle, types.Any)
def _send(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    member = typed.args[0]
    scope = member.scope
    scope.sends.add(member.member)
    code, layout = Emitter(context, builder, values[0]), scope.layout
    place = layout.places[member.member]
    column = Column.of(place)
    sent = _converted(Checked(context, builder), values[2], typed.args[2], column.value_type)
    if isinstance(column.value_type, types.Float) and place.combine != "sum":
        sent = builder.fadd(sent, sent.type(0))  # or the threads would decide between 0.0 and -0.0
    if place.is_transitive:
        _join(code, layout, member.member, values[1], sent)
    else:
        scope.wakes.add("other")
        outbox, slot = (
            column.shifted(OUTBOX_BANK * layout.table_size),
            layout.slots.get(f"{member.member} mask"),
        )
        with code.unmasked(outbox, values[1], code.table_value(slot) if slot else WORD(0)):
            code.merge(outbox, values[1], sent)
        code.wake(scope.step.other_side, values[1], cgutils.true_bit, not layout.bipartite)
    return context.get_dummy_value()


@lower_builtin("vertexadmm.send", Member, types.Any, types.Any)
@lower_builtin("vertexadmm.add", Member, types.Any, types.Any)
@lower_builtin("vertexadmm.add", Member, types.Any)
def _log(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    scope, name = typed.args[0].scope, typed.args[0].member
    scope.logged.add(name)
    code, layout = Emitter(context, builder, values[0]), scope.layout
    call = (layout.slots[f"{name} logs"], layout.logged[name], typed.args[1:], values[1:])
    if name in layout.messages:
        send_message(code, scope.step, *call)
    else:
        add_to_total(code, *call)
    return context.get_dummy_value()


@lower_builtin("vertexadmm.random", View, Handle)
def _random(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    scope, handle = typed.args[0].scope, typed.args[1]
    key, column = scope.field("edge_number" if handle.role == "edge" else "number", handle)
    scope.reads.add((key, handle.role))
    scope.draws = True
    code = Emitter(context, builder, values[0])
    count = builder.load(counter := code.frame_word(DRAW_COUNTS[handle.role]))
    builder.store(builder.add(count, WORD(1)), counter)
    number = builder.zext(code.read(column, values[1]), WORD)
    space = WORD(scope.step.space_of(handle.role))
    return code.call(draw, code.clock(SEED), code.clock(SUPERSTEP), space, number, count)


def _join(code: Emitter, layout: Layout, name: str, other: Any, sent: Any) -> None:
    """The value stays with the sender, which only this thread writes, until `floods` spreads it."""
    context, builder, kind = code.context, code.builder, types.Array(types.int32, 1, "C")
    v = builder.load(code.frame_word(SCATTERING))
    code.merge(Column.of(layout.places[name]), v, sent)
    code.write(Column(types.uint8, layout.slots[f"{name} sent"], 1), v, ir.IntType(8)(1))
    start = code.table_value(layout.slots[f"{name} parents"], cgutils.voidptr_t)
    parents = array_view(context, builder, kind, start, [WORD(0)])
    call_helper(context, builder, unite, (parents, v, other), (kind, types.int64, types.int64))


@lower_builtin("vertexadmm.count_common", Member, Handle, types.Array)
def _count_common(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    member, index, items_type = typed.args
    key, column = member.scope.field(member.member, index)
    member.scope.reads.add((key, index.role))
    member.scope.counts_common = True
    code = Emitter(context, builder, values[0])
    return count_common(code, code.pointer(column, values[1]), values[2], items_type)


@lower_builtin("vertexadmm.add", Member, types.float64)
def _add(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    member = typed.args[0]
    member.scope.aggregators.add(member.member)
    combiners = member.scope.layout.aggregators
    code = Emitter(context, builder, values[0])
    total = code.frame_word(
        FIRST_AGGREGATOR + list(combiners).index(member.member), ir.DoubleType()
    )
    how = combiners[member.member]
    builder.store(code.combine(how, types.float64, builder.load(total), values[1]), total)
    return context.get_dummy_value()


@lower_builtin("vertexadmm.wake", View, Handle)
@lower_builtin("vertexadmm.wake", View, Handle, types.boolean)
def _wake(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    scope, role = typed.args[0].scope, typed.args[1].role
    scope.wakes.add(role)
    when = values[2] if len(values) == 3 else ir.IntType(1)(1)
    code = Emitter(context, builder, values[0])
    if role == "v":
        flag = code.frame_word(STAYS_AWAKE)
        builder.store(builder.or_(builder.load(flag), builder.zext(when, WORD)), flag)
    else:
        code.wake(scope.step.other_side, values[1], when, not scope.layout.bipartite)
    return context.get_dummy_value()
