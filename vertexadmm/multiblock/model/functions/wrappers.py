"""Functions made of other functions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from ....arrays import Array
from ....checks import Shape, as_shape, filled
from ....errors import InputError
from ....linalg.sparse_rows import Entries
from .terms import Function, KindProx, Objective, Oracle, Piece, Rows, Tangents

if TYPE_CHECKING:
    from ....admm.general.kind import Kind


class Stacked(Function):
    """A function for each consecutive slice of a block.

    Args:
        parts: Pairs of a shape and a function.
    """

    def __init__(self, parts: Sequence[tuple[int | tuple[int, ...], Function]]) -> None:
        self._parts = list(parts)
        self.is_smooth = all(getattr(part, "is_smooth", False) for _, part in self._parts)

    def add_to(self, terms: Objective) -> None:
        parts = [Objective(terms.count, as_shape(shape)) for shape, _ in self._parts]
        if (size := sum(part.size for part in parts)) != terms.size:
            raise InputError(f"the slices have {size} entries, and the block has {terms.size}")
        start = 0
        for part, (_, function) in zip(parts, self._parts, strict=True):
            part.add(function)
            terms.merge(part, terms.places[:, start : start + part.size].ravel())
            start += part.size


class Transformed(Function):
    """`function(scale * x + shift)`.

    Args:
        function: Any function or set.
        scale: A number other than 0.
        shift: A number, or one for each entry.
    """

    def __init__(self, function: Function, scale: float = 1.0, shift: ArrayLike = 0.0) -> None:
        self._function, self._scale, self._shift = function, scale, shift
        self.is_smooth = getattr(function, "is_smooth", False)

    def add_to(self, terms: Objective) -> None:
        scale, shift = filled(self._scale, "scale", ())[0], terms.by_entry(self._shift, "shift")
        if scale == 0:
            raise InputError("the scale cannot be 0")
        terms.add(self._function)
        _substitute(terms, scale, shift)
        if terms.stated:
            _substitute(terms.stated, scale, shift)


def _substitute(terms: Objective, scale: float, shift: Array) -> None:
    terms.constant += float(terms.linear @ shift)
    for rows, columns, values in terms.quadratics:
        slopes = np.bincount(rows, values * shift[columns], terms.length)
        terms.constant += float(slopes @ shift) / 2
        terms.linear += slopes
    terms.linear *= scale
    terms.quadratics = [Entries(i, j, v * scale**2) for i, j, v in terms.quadratics]
    with np.errstate(over="ignore"):
        terms.growth *= np.exp(terms.rate * shift)
    terms.refuse(~np.isfinite(terms.growth), "the shifted exponential overflows")
    terms.rate *= scale
    terms.weight, terms.centre = terms.weight * abs(scale), (terms.centre - shift) / scale
    bounds = (terms.lower - shift) / scale, (terms.upper - shift) / scale
    terms.lower, terms.upper = bounds if scale > 0 else bounds[::-1]
    for k, ((rows, columns, values), lower, upper) in enumerate(terms.rows):
        moved = np.bincount(rows, values * shift[columns], len(lower))
        entries = Entries(rows, columns, values * scale)
        terms.rows[k] = Rows(entries, lower - moved, upper - moved)
    for pieces in (terms.smooth, terms.proximal):
        pieces[:] = [Piece(at, _Moved(oracle, scale, shift[at])) for at, oracle in pieces]


class _Moved(Oracle):
    by_block = ("_shifts",)

    def __init__(self, inner: Oracle, scale: float, shifts: Array) -> None:
        self._inner, self._scale, self._shifts = inner, scale, shifts
        self.is_set, self.is_heavy = inner.is_set, inner.is_heavy
        self.lipschitz = None if inner.lipschitz is None else inner.lipschitz * scale**2

    @property
    def is_least_squares(self) -> bool:
        return self._inner.is_least_squares

    @property
    def is_differentiable(self) -> bool:
        return self._inner.is_differentiable

    @property
    def has_tangents(self) -> bool:
        return self._inner.has_tangents

    def value(self, points: Array) -> float:
        return self._inner.value(self._scale * points + self._shifts)

    def gradient(self, points: Array) -> Array:
        return self._scale * self._inner.gradient(self._scale * points + self._shifts)

    def prox(self, points: Array, steps: Array) -> Array:
        nearest = self._inner.prox(self._scale * points + self._shifts, steps * self._scale**2)
        return np.asarray((nearest - self._shifts) / self._scale)

    def compiled_prox(self, count: int) -> KindProx | None:
        inner = self._inner.compiled_prox(count)
        if inner is None or len(inner.kinks):
            return None
        shifts = inner.scale * self._shifts + (inner.shifts if len(inner.shifts) else 0.0)
        return inner._replace(scale=inner.scale * self._scale, shifts=shifts)

    def support(self, directions: Array, reach: Array) -> float:
        inward, reach = directions / self._scale, abs(self._scale) * reach + abs(self._shifts)
        return self._inner.support(inward, reach) - float((inward * self._shifts).sum())

    def recede(self, directions: Array) -> tuple[Array, float]:
        kept, slope = self._inner.recede(self._scale * directions)
        return kept / self._scale, slope

    def squares(self) -> tuple[Array, Array]:
        roots, targets = self._inner.squares()
        return self._scale * roots, targets - (roots @ self._shifts[..., None])[..., 0]

    def typical(self) -> tuple[Array | float, Array | float]:
        slopes, curvatures = self._inner.typical()
        return abs(self._scale) * slopes, self._scale**2 * curvatures

    def bounds(self) -> tuple[Array, Array]:
        first, second = ((end - self._shifts) / self._scale for end in self._inner.bounds())
        return np.minimum(first, second), np.maximum(first, second)

    def tangents(self, points: Array, pulls: Array, allowance: Array) -> Tangents:
        scale = self._scale
        inner = self._inner.tangents(scale * points + self._shifts, pulls / scale, allowance)
        low, high = (inner.low, inner.high) if scale > 0 else (inner.high, inner.low)
        return Tangents(scale * low, scale * high, inner.shortfall)

    def expansion(self, points: Array) -> tuple[Array, Array]:
        slopes, curvatures = self._inner.expansion(self._scale * points + self._shifts)
        return self._scale * slopes, self._scale**2 * curvatures

    def kind(self, count: int, shape: Shape) -> tuple["Kind", Array]:
        kind, constants = self._inner.kind(count, shape)
        if self._scale != 1:
            raise InputError("in consensus ADMM, give this scale as the term's coefficients")
        return kind, constants + self._shifts.reshape(constants.shape)

    def take(self, chosen: Array) -> Self:
        part = super().take(chosen)
        part._inner = self._inner.take(chosen)
        return part
