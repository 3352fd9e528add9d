"""The base class of the kinds of subproblem that users declare."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Protocol, dataclass_transform, runtime_checkable

import numpy as np

from ...arrays import Array
from ...errors import InputError, ProgramError

_NUMBERS = (float, "float", int, "int", bool, "bool")


@dataclass_transform(eq_default=False)
class Kind:
    """A convex function f, given by its data and its prox. A subclass is a dataclass.

    A field that is annotated `float` or `int` holds one float for each term, and any other an
    array. An instance holds them for many terms, along a first axis, which may be left out of a
    number or have length 1 if all terms agree. The numbers of an elementwise kind may also have
    x's axes after that one, to differ from entry to entry.

    The methods are compiled. In them, `self` has the data of one term and nothing else. `x` is a
    float, or an array that they may overwrite.

    Attributes:
        prox: `prox(self, x, step)` returns the p that minimises f(p) + |p - x|² / (2 step).
        value: `value(self, x)` returns f(x). Without it there is no objective, and so no gap.
        conjugate: `conjugate(self, y)` returns the supremum of y·x - f(x). It is optional, and
            gives a gap to free variables that this kind is attached to.
        elementwise: True if f is a sum over the entries of x. The methods then get one at a time.
        constrains: True if f is infinite somewhere. `value` is then asked only where it is finite,
            and is 0 if it is not given. The distance from there counts as a violation.
    """

    elementwise: ClassVar[bool] = False
    constrains: ClassVar[bool] = False
    prox: ClassVar[Callable[..., Any]]
    value: ClassVar[Callable[..., Any]]
    conjugate: ClassVar[Callable[..., Any]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(eq=False)(cls)


@runtime_checkable
class CatalogueFunction(Protocol):
    """A function of `vertexadmm.multiblock`."""

    def as_kind(self, count: int, shape: tuple[int, ...]) -> tuple[Kind, Array]:
        """A kind for `count` terms whose x has this shape, and the constants to add to x."""


def number_fields(kind: type[Kind]) -> list[str]:
    fields = dataclasses.fields(kind)  # type: ignore[arg-type]
    return [field.name for field in fields if field.type in _NUMBERS]


def data_of(kind: Kind, count: int, shape: tuple[int, ...]) -> dict[str, Array]:
    """Each field's values, checked, with a first axis for `count` terms whose x has this shape."""
    if not isinstance(kind, Kind) or type(kind) is Kind:
        raise ProgramError(f"a kind is an instance of a subclass of admm.Kind, not {kind!r}")
    data = {}
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        name = f"{type(kind).__name__}.{field.name}"
        values = finite(getattr(kind, field.name), name)
        is_number = field.type in _NUMBERS
        is_fit = values.ndim <= 1 if is_number else values.ndim > 1 and all(values.shape[1:])
        is_fit |= is_number and kind.elementwise and values.shape[1:] == shape
        if not is_fit or values.shape[:1] not in ((), (1,), (count,)):
            each = "a number" if is_number else "an array (annotate a number as `float`)"
            cause = f"{name} needs {each} for each of {count:,} terms, along its first axis"
            raise InputError(f"{cause}, and has the shape {values.shape}")
        data[field.name] = np.broadcast_to(values, (count, *values.shape[1:]))
    return data


def finite(values: Any, name: str) -> Array:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in an array of one shape") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array
