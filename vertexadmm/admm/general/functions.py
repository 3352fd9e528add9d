"""A `Kind`'s methods as functions of vectors and of a run of data, which is what the steps have.

The run holds the constants that are added to the kind's argument, and then its fields.
"""

import collections
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import ProgramError
from ...native.primitives import as_array, resized, vector_at, view_at, zero_vector
from .kind import Kind, number_fields

Shape = tuple[int, ...]
#: From a run and the number of an entry of x, to the `self` of a kind's methods.
Reader = Callable[[Array, int], Any]
_A_FLOAT = "a float (for an array, give rows of variables, or give the problem a size)"


class KindUse(NamedTuple):
    """A kind with the shapes that it is used at: all that its compiled code depends on."""

    kind: type[Kind]
    #: Of the argument; () for a float.
    shape: Shape
    #: The name and the shape of each field.
    fields: tuple[tuple[str, Shape], ...]
    #: Whether the argument is several variables side by side, and not a linear combination.
    is_stacked: bool = False

    @property
    def has_value(self) -> bool:
        return hasattr(self.kind, "value") or self.kind.constrains


class KindFunctions(NamedTuple):
    """Of the function x -> f(x + constants). A vector may be wider than x, and is 0 beyond it."""

    #: prox(data, point, step)
    prox: Callable[..., Any]
    #: value(data, point), which is 0 for a kind that has none.
    value: Callable[..., Any]
    #: conjugate(data, slope), which is infinite for a kind that has none.
    conjugate: Callable[..., Any]
    #: constants(data), as wide as x.
    constants: Callable[..., Any]


def functions_of(use: KindUse, start: int = 0) -> KindFunctions:
    """`start` is where the constants are in the run."""
    kind, size = use.kind, math.prod(use.shape)
    read = reader(use, start + size)
    by_entry = kind.elementwise or not use.shape
    prox_of = (_prox_by_entry if by_entry else _prox_of_array)(kind.prox, read, use.shape)
    total_of = _total_by_entry if by_entry else _total_of_array
    value_of = total_of(getattr(kind, "value", _nothing), read, use.shape)
    conjugate_of = total_of(getattr(kind, "conjugate", _unknown), read, use.shape)

    def constants(data: Array) -> Any:
        return vector_at(data, start, zero_vector(size))

    def prox(data: Array, point: Any, step: float) -> Any:
        shift = constants(data)
        return resized(prox_of(data, resized(point, shift) + shift, step) - shift, point)

    def value(data: Array, point: Any) -> Any:
        shift = constants(data)
        return value_of(data, resized(point, shift) + shift)

    def conjugate(data: Array, slope: Any) -> Any:
        shift = constants(data)
        own = resized(slope, shift)
        return conjugate_of(data, own) - (own * shift).sum()

    return KindFunctions(prox, value, conjugate, constants)


def try_methods(use: KindUse, run: Array) -> None:
    """Call each once as plain Python, where a mistake gives a clearer error than compiled."""
    kind, size = use.kind, math.prod(use.shape)
    if not hasattr(kind, "prox"):
        raise ProgramError(f"{kind.__name__} needs a method prox(self, x, step)")
    term, shape = reader(use, size)(run, 0), () if kind.elementwise else use.shape
    point = run[:size].reshape(shape) + 0.5 if shape else float(run[0] + 0.5)
    point = _tried(kind, "prox", shape, term, point, 1.0)
    for name in ("value", "conjugate"):
        if hasattr(kind, name):
            _tried(kind, name, (), term, np.copy(point) if shape else point)


def _tried(kind: type[Kind], name: str, wanted: Shape, term: Any, x: Any, *rest: float) -> Any:
    method, label = getattr(kind, name), f"{kind.__name__}.{name}"
    place = method.__code__.co_filename, method.__code__.co_firstlineno
    try:
        with np.errstate(all="ignore"):
            result = method(term, x, *rest)
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        if isinstance(error, AttributeError) and error.obj is term:
            fields = ", ".join(getattr(term, "_fields", ())) or "none"
            cause = f"self.{error.name} is not a field (they are: {fields}); helper functions and "
            raise ProgramError(f"{label}: {cause}constants go in the module", *place) from error
        if name == "conjugate":  # which need not be defined at this point
            return None
        given = f"an array of shape {np.shape(x)}" if np.ndim(x) else _A_FLOAT
        raise ProgramError(f"{label} was given {given}: {error}", *place) from error
    is_float = np.asarray(result).dtype.kind == "f" or not wanted
    if result is None or np.shape(result) != wanted or not is_float:
        want = f"floats of x's shape {wanted}" if wanted else "a number"
        got = f"{np.asarray(result).dtype} of the shape {np.shape(result)}"
        got = "nothing" if result is None else got
        raise ProgramError(f"{label} must return {want}, and returns {got}", *place)
    return result


def reader(use: KindUse, start: int) -> Reader:
    """`start` is where the fields are in the run."""
    term: Any = collections.namedtuple(use.kind.__name__, [name for name, _ in use.fields])  # type: ignore[misc]
    fields = _fields_from(start, use.fields, number_fields(use.kind))
    return lambda data, entry: term(*fields(data, entry))


def _fields_from(start: int, fields: tuple[tuple[str, Shape], ...], numbers: list[str]) -> Reader:
    if not fields:
        return lambda data, entry: ()
    name, shape = fields[0]
    rest, stride = _fields_from(start + math.prod(shape), fields[1:], numbers), int(bool(shape))
    # numba builds tuples only by adding them, not by unpacking.
    if name in numbers:
        return lambda data, entry: (data[start + stride * entry],) + rest(data, entry)  # noqa: RUF005
    return lambda data, entry: (view_at(data, start, shape),) + rest(data, entry)  # noqa: RUF005


def _prox_by_entry(prox: Callable[..., Any], read: Reader, shape: Shape) -> Callable[..., Any]:
    def whole(data: Array, point: Any, step: float) -> Any:
        entries = as_array(point)
        for k in range(len(point)):
            entries[k] = prox(read(data, k), entries[k], step)
        return vector_at(entries, 0, point)

    return whole


def _prox_of_array(prox: Callable[..., Any], read: Reader, shape: Shape) -> Callable[..., Any]:
    def whole(data: Array, point: Any, step: float) -> Any:
        result = prox(read(data, 0), view_at(as_array(point), 0, shape), step)
        return vector_at(np.ascontiguousarray(np.asarray(result)), 0, point)

    return whole


def _total_by_entry(method: Callable[..., Any], read: Reader, shape: Shape) -> Callable[..., Any]:
    def whole(data: Array, point: Any) -> float:
        entries, total = as_array(point), 0.0
        for k in range(len(point)):
            total += method(read(data, k), entries[k])
        return total

    return whole


def _total_of_array(method: Callable[..., Any], read: Reader, shape: Shape) -> Callable[..., Any]:
    return lambda data, point: float(method(read(data, 0), view_at(as_array(point), 0, shape)))


def _nothing(term: Any, x: Any) -> float:
    return 0.0


def _unknown(term: Any, y: Any) -> float:
    return math.inf
