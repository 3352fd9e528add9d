"""The types that totals and outcomes are kept in, and compiled functions on their values.

A value is a number, a vector, an array of numbers, or a tuple of values.
"""

from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
from numba import types

from ...fields import ARRAY_COMBINERS, COMBINERS
from ...native.compiler import jit
from ...native.semantics.integers import WIDE
from ...native.simd import Vector
from .plan import PlainType

_NUMBERS = (types.Boolean, types.Integer, types.Float)
_TUPLES = (types.Tuple, types.UniTuple)


def leaves(value_type: Any) -> Iterator[Any]:
    if isinstance(value_type, _TUPLES) and len(value_type):
        for part in value_type:
            yield from leaves(part)
    else:
        yield value_type


def is_value(value_type: Any) -> bool:
    items = (t.dtype if isinstance(t, types.Array) and t.ndim else t for t in leaves(value_type))
    return all(isinstance(item, (*_NUMBERS, Vector)) for item in items)


def has_arrays(value_type: Any) -> bool:
    return any(isinstance(leaf, types.Array) for leaf in leaves(value_type))


def as_stored(value_type: Any) -> Any:
    """With its arrays contiguous and writable."""
    if isinstance(value_type, _TUPLES):
        return types.Tuple([as_stored(part) for part in value_type])
    if isinstance(value_type, types.Array):
        return types.Array(value_type.dtype, value_type.ndim, "C")
    return types.unliteral(value_type)


def as_plain(value_type: Any) -> PlainType:
    if isinstance(value_type, _TUPLES):
        return tuple(map(as_plain, value_type))
    if isinstance(value_type, Vector):
        return value_type.width
    return None if value_type == types.none else str(value_type)


def narrowed(value_type: Any) -> Any:
    """With int64 for each wide integer."""
    if isinstance(value_type, _TUPLES):
        return types.Tuple([narrowed(part) for part in value_type])
    return types.int64 if value_type == WIDE else value_type


def widened(*value_types: Any) -> Any:
    """The type to combine these in, so that bools or bytes do not overflow; None if they differ."""
    first = value_types[0]
    if all(isinstance(t, _TUPLES) and len(t) == len(first) for t in value_types):
        parts = [widened(*column) for column in zip(*value_types, strict=True)]
        return None if None in parts else types.Tuple(parts)
    if all(isinstance(t, types.Array) and t.ndim == getattr(first, "ndim", 0) for t in value_types):
        return types.Array(widened(*(t.dtype for t in value_types)), first.ndim, "C")
    if isinstance(first, Vector) and len(set(value_types)) == 1:
        return first
    if not all(isinstance(t, _NUMBERS) for t in value_types):
        return None
    if any(isinstance(t, types.Float) for t in value_types):
        return types.float64
    return types.uint64 if types.uint64 in value_types else types.int64


def converter(
    source: Any, target: Any, arrays: Literal["convert", "copy", "keep"] = "convert"
) -> Any:
    """A compiled function from one type to another of the same structure."""
    if isinstance(target, _TUPLES):
        parts = [converter(s, t, arrays) for s, t in zip(source, target, strict=True)]
        return _over_tuple(parts, _convert_rest)
    is_array = isinstance(target, types.Array)
    if (is_array and arrays == "keep") or (
        source == target and not (is_array and arrays == "copy")
    ):
        return jit(lambda value: value)
    if is_array:
        dtype = target.dtype
        return jit(lambda value: np.ascontiguousarray(value).astype(dtype))
    return jit(lambda value: target(value))


def combiner(how: str, value_type: Any, empty: Any) -> Any:
    """A compiled function that combines two values. It may overwrite the first."""
    if isinstance(value_type, _TUPLES):
        pairs = zip(value_type, empty, strict=True)
        return _over_tuple([combiner(how, *pair) for pair in pairs], _combine_rest)
    if how == "list":
        return jit(lambda a, b: np.concatenate((a, b)))
    if not isinstance(value_type, types.Array):
        return jit(COMBINERS[how], checked=True)
    # A constant size lets LLVM unroll the loop, and keep a small total in registers.
    operation, shape, size = ARRAY_COMBINERS[how], np.shape(empty), np.size(empty)

    def combine_arrays(a: Any, b: Any) -> Any:
        if b.shape != shape:
            raise ValueError("gather returned an array of another shape than `empty` has")
        total, part = a.flat, b.flat
        for place in range(size):
            total[place] = operation(total[place], part[place])
        return a

    return jit(combine_arrays)


def _over_tuple(parts: list[Any], chain: Callable[[Any, Any], Any]) -> Any:
    function = None
    for part in reversed(parts):
        function = chain(part, function)
    return function


# numba builds tuples only by adding them, not by unpacking.
def _convert_rest(first: Any, rest: Any) -> Any:
    if rest is None:
        return jit(lambda value: (first(value[0]),))
    return jit(lambda value: (first(value[0]),) + rest(value[1:]))  # noqa: RUF005


def _combine_rest(first: Any, rest: Any) -> Any:
    if rest is None:
        return jit(lambda a, b: (first(a[0], b[0]),))
    return jit(lambda a, b: (first(a[0], b[0]),) + rest(a[1:], b[1:]))  # noqa: RUF005
