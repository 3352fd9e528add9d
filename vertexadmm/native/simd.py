"""Teaches numba a vector of floats that is a value, and lives in SIMD registers.

Fields with a `width` are read as these. Each operation means what it does on a NumPy vector, so
that a step gives the same result as plain Python.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    bound_function,
    infer_getattr,
    infer_global,
)
from numba.extending import intrinsic, lower_builtin, models, register_model

from .intrinsics import array_view
from .semantics.integers import NUMBERS, WORD, Checked
from .semantics.operators import COMPARISONS

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)


class Vector(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"vector{width}")


class Mask(types.Type):
    """What comparing vectors gives."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"mask{width}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """In memory it is a plain array, which needs no more alignment than a float."""

    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_DOUBLE, vector.width))

    def get_data_type(self) -> Any:
        return ir.ArrayType(_DOUBLE, self.fe_type.width)

    def as_data(self, builder: Any, value: Any) -> Any:
        return builder.load(builder.bitcast(_on_stack(builder, value), self._data_pointer))

    def from_data(self, builder: Any, value: Any) -> Any:
        return load(builder, cgutils.alloca_once_value(builder, value), self.fe_type.width)

    def load_from_data_pointer(self, builder: Any, pointer: Any, align: Any = None) -> Any:
        return load(builder, pointer, self.fe_type.width)

    # A result goes through a slot that numba aligns only as it would a float.
    def get_return_type(self) -> Any:
        return self.get_data_type()

    def as_return(self, builder: Any, value: Any) -> Any:
        return self.as_data(builder, value)

    def from_return(self, builder: Any, value: Any) -> Any:
        return self.from_data(builder, value)

    @property
    def _data_pointer(self) -> Any:
        return self.get_data_type().as_pointer()


@register_model(Mask)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, mask: Mask) -> None:
        super().__init__(manager, mask, ir.VectorType(ir.IntType(1), mask.width))


def load(builder: Any, pointer: Any, width: int) -> Any:
    typed = builder.bitcast(pointer, ir.VectorType(_DOUBLE, width).as_pointer())
    return builder.load(typed, align=8)


def store(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=8)


def as_vector(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    """A vector as it is, and a number in every lane."""
    if isinstance(kind, Vector | Mask):
        return value
    number = Checked(context, builder).convert(value, kind, types.float64)
    single = builder.insert_element(ir.VectorType(_DOUBLE, 1)(None), number, _INDEX(0))
    return _lanes(builder, single, [0] * width)


def _lanes(builder: Any, value: Any, chosen: Iterable[int]) -> Any:
    places = list(map(_INDEX, chosen))
    return builder.shuffle_vector(value, value, ir.VectorType(_INDEX, len(places))(places))


def _on_stack(builder: Any, value: Any) -> Any:
    return builder.bitcast(cgutils.alloca_once_value(builder, value), _DOUBLE.as_pointer())


def _declare(function: Any, result_of: Callable[..., Any]) -> None:
    """`result_of(*argument types)` is the result's type, or None if this is no call of ours."""

    def generic(self: Any, arguments: Any, keywords: Any) -> Any:
        is_ours = not keywords and any(isinstance(t, Vector | Mask) for t in arguments)
        result = is_ours and result_of(*arguments)
        return signature(result, *arguments) if result else None

    # As a decorator, `infer_global` would ask for `__module__`, which NumPy 2.0's ufuncs lack.
    template = type("VectorTemplate", (AbstractTemplate,), {"generic": generic, "key": function})
    infer_global(function, types.Function(template))


def _common(*operands: Any) -> Any:
    """The type of the vectors among these, if they agree and the rest are numbers."""
    vectors = {t for t in operands if not isinstance(t, NUMBERS)}
    return vectors.pop() if len(vectors) == 1 and isinstance(next(iter(vectors)), Vector) else None


def _lanewise(
    function: Any, count: int, emit: Callable[..., Any], result: type[Vector | Mask] = Vector
) -> None:
    """`emit(builder, *vectors)` computes `function` of `count` vectors or numbers."""

    def result_of(*operands: Any) -> Any:
        common = len(operands) == count and _common(*operands)
        return common and result(common.width)

    def lower(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        pairs, width = zip(values, typed.args, strict=True), typed.return_type.width
        return emit(builder, *(as_vector(context, builder, *pair, width) for pair in pairs))

    _declare(function, result_of)
    pairs = [(Vector, Vector), *(p for n in NUMBERS for p in ((Vector, n), (n, Vector)))]
    for operands in pairs if count == 2 else [(Vector,)]:
        lower_builtin(function, *operands)(lower)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind, symbol = ir.FunctionType(value.type, [value.type]), f"{name}.v{value.type.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [value])

    return emit


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", b, a), b, a)


def _comparison(sign: str) -> Callable[..., Any]:
    compare = ir.IRBuilder.fcmp_unordered if sign == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, a, b: compare(builder, sign, a, b)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _lanewise(getattr(operator, _prefix + _name), 2, getattr(ir.IRBuilder, _instruction))
for _function, _sign in COMPARISONS.items():
    _lanewise(_function, 2, _comparison(_sign), Mask)
_lanewise(np.maximum, 2, _larger)
_lanewise(np.minimum, 2, _smaller)
_lanewise(operator.neg, 1, ir.IRBuilder.fneg)
_lanewise(abs, 1, _llvm("llvm.fabs"))
_lanewise(np.sqrt, 1, _llvm("llvm.sqrt"))

for _function in (operator.and_, operator.or_):
    _declare(_function, lambda a, b: a if a == b and isinstance(a, Mask) else None)
lower_builtin(operator.and_, Mask, Mask)(lambda _, builder, typed, values: builder.and_(*values))
lower_builtin(operator.or_, Mask, Mask)(lambda _, builder, typed, values: builder.or_(*values))


def _chosen_type(mask: Any, *choices: Any) -> Any:
    return isinstance(mask, Mask) and len(choices) == 2 and _common(Vector(mask.width), *choices)


_declare(np.where, _chosen_type)
_declare(np.roll, lambda v, shift: isinstance(shift, types.Integer) and _common(v))
_declare(operator.getitem, lambda v, k: isinstance(k, types.Integer) and _common(v) and types.f8)
_declare(len, lambda v: _common(v) and types.int64)
lower_builtin(len, Vector)(lambda _, builder, typed, values: WORD(typed.args[0].width))


@lower_builtin(np.where, Mask, types.Any, types.Any)
def _where(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    pairs, width = zip(values, typed.args, strict=True), typed.return_type.width
    return builder.select(*(as_vector(context, builder, *pair, width) for pair in pairs))


@lower_builtin(np.roll, Vector, types.Integer)
def _roll(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    """A fixed rotation for each bit of the shift."""
    value, width = values[0], typed.return_type.width
    shift = builder.srem(context.cast(builder, values[1], typed.args[1], types.int64), WORD(width))
    shift = builder.urem(builder.add(shift, WORD(width)), WORD(width))
    for step in (1 << bit for bit in range((width - 1).bit_length())):
        is_set = builder.icmp_unsigned("!=", builder.and_(shift, WORD(step)), WORD(0))
        rotated = _lanes(builder, value, ((lane - step) % width for lane in range(width)))
        value = builder.select(is_set, rotated, value)
    return value


@lower_builtin(operator.getitem, Vector, types.Integer)
def _item(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    width = WORD(typed.args[0].width)
    lane = context.cast(builder, values[1], typed.args[1], types.int64)
    lane = builder.select(builder.icmp_signed("<", lane, WORD(0)), builder.add(lane, width), lane)
    is_outside = builder.icmp_unsigned(">=", lane, width)
    Checked(context, builder).raise_if(is_outside, IndexError, "index is out of bounds")
    return builder.extract_element(values[0], lane)


def _reduction(name: str, kind: type[Vector | Mask], combine: Callable[..., Any]) -> Any:
    """Halve the vector until one lane is left, and return the method that numba types."""

    def reduce(builder: Any, value: Any) -> Any:
        half, odd = divmod(value.type.count, 2)
        if not half:
            return builder.extract_element(value, _INDEX(0))
        halves = (_lanes(builder, value, range(start, start + half)) for start in (0, half))
        rest = reduce(builder, combine(builder, *halves))
        last = builder.extract_element(value, _INDEX(2 * half)) if odd else None
        return combine(builder, rest, last) if odd else rest

    lower_builtin(f"vector.{name}", kind)(lambda _, builder, __, values: reduce(builder, *values))
    result = signature(types.float64 if kind is Vector else types.boolean)
    return bound_function(f"vector.{name}")(lambda _, __, a, k: None if a or k else result)


@infer_getattr
class _VectorMethods(AttributeTemplate):
    key = Vector
    resolve_sum = _reduction("sum", Vector, ir.IRBuilder.fadd)
    resolve_max = _reduction("max", Vector, _larger)
    resolve_min = _reduction("min", Vector, _smaller)


@infer_getattr
class _MaskMethods(AttributeTemplate):
    key = Mask
    resolve_any = _reduction("any", Mask, ir.IRBuilder.or_)
    resolve_all = _reduction("all", Mask, ir.IRBuilder.and_)


# The compiled forms of `primitives`' functions on vectors.


@intrinsic(prefer_literal=True)
def zero_vector(typing_context: Any, width: Any) -> Any:
    if not isinstance(width, types.IntegerLiteral):
        return None
    zeros = ir.VectorType(_DOUBLE, width.literal_value)(None)
    return Vector(width.literal_value)(width), lambda *_: zeros


@intrinsic
def resized(typing_context: Any, vector: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        places = [_INDEX(min(lane, vector.width)) for lane in range(like.width)]
        chosen = ir.VectorType(_INDEX, like.width)(places)
        return builder.shuffle_vector(values[0], values[0].type(None), chosen)

    return like(vector, like), generate


@intrinsic
def vector_at(typing_context: Any, array: Any, start: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        first = _span(Checked(context, builder), array, values[0], values[1], WORD(like.width))
        return load(builder, first, like.width)

    is_fit = isinstance(array, types.Array) and (array.dtype, array.layout) == (types.f8, "C")
    return (like(array, types.int64, like), generate) if is_fit else None


@intrinsic
def view_at(typing_context: Any, array: Any, start: Any, shape: Any) -> Any:
    kind = array.copy(ndim=len(shape))

    def generate(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        lengths = cgutils.unpack_tuple(builder, values[2])
        size = functools.reduce(builder.mul, lengths)
        first = _span(Checked(context, builder), array, values[0], values[1], size)
        return array_view(context, builder, kind, first, lengths)

    return kind(array, types.int64, types.UniTuple(types.int64, len(shape))), generate


@intrinsic
def as_array(typing_context: Any, vector: Any) -> Any:
    kind = types.Array(types.float64, 1, "C")

    def generate(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        first = _on_stack(builder, values[0])
        return array_view(context, builder, kind, first, [WORD(vector.width)])

    return kind(vector), generate


def _span(code: Checked, kind: Any, array: Any, start: Any, size: Any) -> Any:
    """The address of an array's item `start`, if it has `size` items from there on."""
    context, builder = code
    items = context.make_array(kind)(context, builder, array)
    is_outside = builder.icmp_signed(">", builder.add(start, size), items.nitems)
    is_outside = builder.or_(is_outside, cgutils.is_neg_int(builder, start))
    code.raise_if(is_outside, IndexError, "index is out of bounds")
    return builder.gep(items.data, [start])
