"""Teaches numba what `self`, `v`, `edge` and `other` mean inside a vertex program.

Each has a type of its own, so a field can be indexed by nothing else. That makes every access
safe without a bounds check, and tells the engine exactly what has to reach the mirrors.
`lowering` has the code for each access.
"""

import itertools
import operator
from typing import Any, NoReturn

import numpy as np
from numba import from_dtype, types
from numba.core.errors import TypingError
from numba.core.typeconv import Conversion
from numba.core.typing import signature
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    bound_function,
    infer_getattr,
    infer_global,
)
from numba.extending import lower_cast, models, overload_method, register_model

from ...fields import ArrayKind
from ...native.compiler import OPTIONS, Translator
from ...native.semantics.integers import INTEGERS, NUMBERS, WIDE
from ...native.simd import Vector
from ..layout import (
    HOW_TO_DRAW,
    NO_STORING,
    READABLE_CLOCK,
    Layout,
)
from ..steps import Step
from .columns import (
    FRAME,
    WORD,
    Column,
)
from .logged_values import has_shape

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
            return parameter_type(layout.parameters[name])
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


def parameter_type(kind: type | ArrayKind) -> Any:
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


@infer_global(operator.eq)
@infer_global(operator.ne)
class _Compare(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        return signature(types.boolean, *arguments) if set(arguments) <= {*_VERTICES} else None
