"""Teaches numba what `self`, `v`, `edge` and `other` mean inside a vertex program.

Each has a type of its own, so a field can be indexed by nothing else. That makes every access
safe without a bounds check, and tells the engine exactly what has to reach the mirrors.
"""

import itertools
import operator
from typing import Any, NoReturn

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.imputils import lower_getattr_generic
from numba.core.typeconv import Conversion
from numba.core.typing import signature
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    bound_function,
    infer_getattr,
    infer_global,
)
from numba.extending import lower_builtin, lower_cast, models, overload_method, register_model

from ...fields import ArrayKind
from ...graph.union_find import unite
from ...native.compiler import OPTIONS, Translator
from ...native.intrinsics import array_view
from ...native.semantics.integers import INTEGERS, NUMBERS, WIDE, Checked
from ...native.semantics.pipeline import check_items_fit
from ...native.simd import Vector, as_vector
from ..kernels.draws import draw
from ..layout import (
    CLOCK,
    HEAP_SLOT,
    HOW_TO_DRAW,
    NO_STORING,
    OUTBOX_BANK,
    READABLE_CLOCK,
    SEED,
    SUPERSTEP,
    Layout,
)
from ..steps import Step
from .boxed_values import call_helper, write_list
from .columns import (
    DRAW_COUNTS,
    FIRST_AGGREGATOR,
    FRAME,
    SCATTERING,
    STAYS_AWAKE,
    WORD,
    Column,
    Emitter,
)
from .list_values import count_common
from .logged_values import add_to_total, has_shape, send_message

_numbers = itertools.count()
_known_methods: set[str] = set()


class Scope:
    """One phase of one step: what it may touch, and a record of what it does touch."""

    def __init__(self, layout: Layout, step: Step, phase: str) -> None:
        self.layout, self.step, self.phase = layout, step, phase
        self.name = f"{step.owner.__name__}_{next(_numbers)}"
        translate = Translator(checked=True)
        self.methods = {name: translate(method) for name, method in step.methods.items()}
        for name in self.methods.keys() - _known_methods:
            _declare_method(name)
        self.complaint: str | None = None
        self.reads: set[tuple[str, str]] = set()  # field and role
        self.writes: set[str] = set()
        self.sends: set[str] = set()
        self.wakes: set[str] = set()  # roles
        self.aggregators: set[str] = set()
        self.parameters: set[str] = set()
        self.logged: set[str] = set()
        self.counts_common = self.draws = False

    def refuse(self, complaint: str) -> NoReturn:
        # numba buries the message among its candidates, so it is kept here too.
        self.complaint = complaint
        raise TypingError(complaint)

    def field(self, name: str, index: Any, writing: bool = False) -> tuple[str, Column]:
        """The key and the column of `self.name[index]`, if that is allowed."""
        if name in self.layout.aggregators | self.layout.array_aggregators:
            self.refuse(f"{name} is an aggregator; use self.{name}.add(value)")
        if not isinstance(index, Handle):
            self.refuse(f"self.{name} is indexed by v, other or edge, not by {index}")
        try:
            key = self.layout.field_for(name, self.step, index.role, self.phase, writing)
        except LookupError as error:
            self.refuse(str(error))
        place = self.layout.places[key]
        writable = self.layout.may_write(key, index.role, self.phase) and not place.is_list
        bank = self.layout.bank_of(self.phase, index.role)
        return key, Column.of(place, writable).shifted(bank * self.layout.table_size)

    def log_signature(self, name: str, arguments: Any, keywords: Any) -> Any:
        """Of a call that sends these messages, or adds to this keyed or shaped aggregator."""
        try:
            self.layout.check_log(name, self.step, self.phase, 0 if keywords else len(arguments))
        except LookupError as error:
            self.refuse(str(error))
        logged, value = self.layout.logged[name], arguments[-1]
        if logged.is_keyed and not isinstance(arguments[0], INTEGERS):
            self.refuse(f"{name} goes by an integer such as self.number[v], not by {arguments[0]}")
        if not has_shape(value, logged.shape):
            wanted = f"values of shape {logged.shape}" if logged.shape else "a number"
            self.refuse(f"{name} takes {wanted}, not {value}")
        return signature(types.none, *map(types.unliteral, arguments))


class Handle(types.Type):
    """The type of `v`, of `other` or of `edge`."""

    def __init__(self, role: str) -> None:
        self.role = role
        super().__init__(role)

    def can_convert_from(self, typing_context: Any, source: Any) -> Any:
        return Conversion.unsafe if isinstance(source, types.Integer) else None


class View(types.Type):
    """The type of `self`. Its value is the frame."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        super().__init__(scope.name)

    def can_convert_from(self, typing_context: Any, source: Any) -> Any:
        return Conversion.unsafe if source == FRAME else None


class Member(types.Type):
    """The type of `self.name`, for a field or an aggregator. Its value is the frame."""

    def __init__(self, scope: Scope, member: str) -> None:
        self.scope, self.member = scope, member
        super().__init__(f"{scope.name}.{member}")


register_model(View)(models.OpaqueModel)
register_model(Member)(models.OpaqueModel)


@register_model(Handle)
class _HandleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, handle: Handle) -> None:
        super().__init__(manager, handle, WORD)


@lower_cast(types.Integer, Handle)
def _to_handle(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return value if value.type == WORD else builder.zext(value, WORD)


@lower_cast(FRAME, View)
def _to_view(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return value


def _declare_method(name: str) -> None:
    _known_methods.add(name)

    @overload_method(View, name, jit_options=OPTIONS, strict=False)
    def call(view: Any, *arguments: Any) -> Any:
        method = view.scope.methods.get(name)
        return method and (lambda view, *arguments: method(view, *arguments))


@infer_getattr
class _ViewAttributes(AttributeTemplate):
    key = View

    def generic_resolve(self, view: View, name: str) -> Any:
        layout = view.scope.layout
        if name in layout.parameters:
            return _parameter_type(layout.parameters[name])
        if name in layout.aggregators or name in layout.logged or layout.has_field(name):
            return Member(view.scope, name)
        if name not in view.scope.methods and hasattr(view.scope.step.owner, name):
            owner = view.scope.step.owner.__name__
            view.scope.refuse(f"compiled code reaches this as {owner}.{name}, not as self.{name}")
        if name not in view.scope.methods and name in READABLE_CLOCK:
            return types.int64
        if name not in view.scope.methods and name == "random":
            return types.BoundFunction(_Random, view)
        if name not in view.scope.methods:
            view.scope.refuse(f"self.{name} is not a field, a number, an aggregator or a method")
        return None

    @bound_function("vertexadmm.wake")
    def resolve_wake(self, view: View, arguments: Any, keywords: Any) -> Any:
        if view.scope.phase in ("gather", "combine"):
            view.scope.refuse("gather cannot wake a vertex; do it in apply or scatter")
        if keywords or len(arguments) not in (1, 2) or arguments[0] not in _VERTICES:
            view.scope.refuse("write self.wake(vertex) or self.wake(vertex, condition)")
        return signature(types.none, arguments[0], *[types.boolean][: len(arguments) - 1])


class _Random(AbstractTemplate):
    key = "vertexadmm.random"

    def generic(self, arguments: Any, keywords: Any) -> Any:
        if keywords or len(arguments) != 1 or not isinstance(arguments[0], Handle):
            self.this.scope.refuse(HOW_TO_DRAW)
        return signature(types.float64, *arguments, recvr=self.this)


def _parameter_type(kind: type | ArrayKind) -> Any:
    if isinstance(kind, ArrayKind):
        return types.Array(from_dtype(np.dtype(kind.dtype)), kind.dimensions, "C", readonly=True)
    return from_dtype(np.dtype(kind))


_VERTICES = (Handle("v"), Handle("other"))


@infer_getattr
class _MemberAttributes(AttributeTemplate):
    key = Member

    @bound_function("vertexadmm.send")
    def resolve_send(self, member: Member, arguments: Any, keywords: Any) -> Any:
        scope, name = member.scope, member.member
        if name in scope.layout.messages:
            return scope.log_signature(name, arguments, keywords)
        is_call = not keywords and len(arguments) == 2
        role = getattr(arguments[0], "role", None) if is_call else None
        try:
            scope.layout.check_send(name, scope.step, role, scope.phase)
        except LookupError as error:
            scope.refuse(str(error))
        held = Column.of(scope.layout.places[name]).value_type
        if not _fits(arguments[1], held):
            wanted = f"a {held}" if isinstance(held, Vector) else "a number"
            scope.refuse(f"{name} takes {wanted}, not {arguments[1]}")
        return signature(types.none, arguments[0], types.unliteral(arguments[1]))

    @bound_function("vertexadmm.count_common")
    def resolve_count_common(self, member: Member, arguments: Any, keywords: Any) -> Any:
        scope, items = member.scope, arguments[-1] if arguments else types.none
        is_vector = getattr(items, "ndim", 0) == 1 and isinstance(items.dtype, types.Integer)
        if keywords or len(arguments) != 2 or not is_vector:
            scope.refuse(
                f"write self.{member.member}.count_common(v, items), for a vector of integers"
            )
        try:
            scope.layout.check_count_common(
                scope.field(member.member, arguments[0])[0], scope.phase
            )
        except LookupError as error:
            scope.refuse(str(error))
        return signature(types.int64, *arguments)

    @bound_function("vertexadmm.add")
    def resolve_add(self, member: Member, arguments: Any, keywords: Any) -> Any:
        if member.member in member.scope.layout.array_aggregators:
            return member.scope.log_signature(member.member, arguments, keywords)
        if member.member not in member.scope.layout.aggregators:
            member.scope.refuse(f"{member.member} is not an aggregator")
        return signature(types.none, types.float64)


@infer_global(operator.getitem)
class _Read(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        member, index = arguments
        if not isinstance(member, Member):
            return None
        _, column = member.scope.field(member.member, index)
        sent = member.scope.layout.messages.get(member.member)
        if sent and sent.shape and column.boxed:
            return signature(column.value_type.copy(ndim=2), member, index)
        return signature(_as_read(column.value_type), member, index)


def _as_read(stored: Any) -> Any:
    """A narrow number is read as Python's int or float, so that arithmetic on it is Python's."""
    if isinstance(stored, types.Float):
        return types.float64
    return types.int64 if isinstance(stored, types.Integer) and stored != types.uint64 else stored


@infer_global(operator.setitem)
class _Write(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        member, index, value = arguments
        if not isinstance(member, Member):
            return None
        scope, name = member.scope, member.member
        _, column = scope.field(name, index, writing=True)
        if isinstance(value, Handle):
            scope.refuse(NO_STORING)
        if column.shape and value == WIDE:
            return signature(types.none, member, index, column.value_type.dtype)
        if column.shape and isinstance(value, (*NUMBERS, types.Array, types.List)):
            return signature(types.none, member, index, types.unliteral(value))
        if column.shape and isinstance(value, types.BaseTuple) and len(value):
            is_flat = all(isinstance(item, NUMBERS) for item in value)
            if is_flat or isinstance(value, types.UniTuple):
                return signature(types.none, member, index, types.unliteral(value))
        is_vector = isinstance(value, types.List) or getattr(value, "ndim", 0) == 1
        if column.boxed and is_vector:
            return signature(types.none, member, index, value)
        if column.boxed or not _fits(value, column.value_type):
            scope.refuse(f"{name} holds {column.value_type}, not {value}")
        return signature(types.none, member, index, types.unliteral(value))


def _fits(value: Any, held: Any) -> bool:
    return isinstance(value, NUMBERS) or (isinstance(held, Vector) and value == held)


def _converted(checked: Checked, value: Any, source: Any, held: Any) -> Any:
    if isinstance(held, Vector):
        return as_vector(*checked, value, source, held.width)
    return checked.convert(value, source, held)


@infer_global(operator.eq)
@infer_global(operator.ne)
class _Compare(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        return signature(types.boolean, *arguments) if set(arguments) <= {*_VERTICES} else None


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
        return array_view(context, builder, _parameter_type(kind), start, shape)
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
