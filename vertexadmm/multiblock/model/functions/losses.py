"""Losses of each entry. Their formulas are those of consensus ADMM's kinds, in admm/kinds.py."""

import numpy as np
from numpy.typing import ArrayLike

from ....admm import kinds
from ....admm.general.batches import evaluated, proxes
from ....admm.general.kind import Kind
from ....arrays import Array
from ....checks import Shape
from .terms import Function, KindProx, Objective, Oracle, Piece, Tangents

# A tangent touches at a distance of 2**exponent, which is found by bisection from this range.
_LEAST_EXPONENT, _EXPONENTS, _BISECTIONS = -192.0, 256.0, 9
_ROUNDING = 4 * float(np.finfo(float).eps)
# So far out, every loss that grows linearly has reached its last slope.
_FAR = 1e300


class Logistic(Function):
    """`sum(weight * log(1 + exp(-label * x)))`.

    Args:
        label: -1 or 1, or one of them for each entry.
        weight: A number that is 0 or more, or one for each entry.
    """

    is_smooth = True

    def __init__(self, label: ArrayLike = 1.0, weight: ArrayLike = 1.0) -> None:
        self._label, self._weight = label, weight

    def add_to(self, terms: Objective) -> None:
        labels = terms.by_entry(self._label, "the label")
        terms.refuse(abs(labels) != 1, "a label is -1 or 1; for labels 0 and 1, give 2 * y - 1")
        _add(terms, _Loss(kinds.Logistic, labels, _not_negative(terms, self._weight, "the weight")))


class Huber(Function):
    """The sum of `weight * x**2 / 2` up to `abs(x) == threshold`, which goes straight on beyond.

    Args:
        weight: A number that is 0 or more, or one for each entry.
        threshold: The same.
    """

    is_smooth = True

    def __init__(self, weight: ArrayLike = 1.0, threshold: ArrayLike = 1.0) -> None:
        self._weight, self._threshold = weight, threshold

    def add_to(self, terms: Objective) -> None:
        weights = _not_negative(terms, self._weight, "the weight")
        thresholds = _not_negative(terms, self._threshold, "the threshold")
        _add(terms, _Loss(kinds.Huber, weights, thresholds))


class Entropy(Function):
    """`sum(weight * x * log(x))` for `x >= 0`: the negative entropy, which is convex.

    Args:
        weight: A number that is 0 or more, or one for each entry.
    """

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self._weight = weight

    def add_to(self, terms: Objective) -> None:
        _add(terms, _Entropy(kinds.Entropy, _not_negative(terms, self._weight, "the weight")))


def _not_negative(terms: Objective, value: ArrayLike, name: str) -> Array:
    values = terms.by_entry(value, name)
    terms.refuse(values < 0, f"the function is not convex: {name} is negative")
    return values


def _add(terms: Objective, oracle: Oracle) -> None:
    """Each entry is a row of the piece, and so has a step size of its own."""
    terms.proximal.append(Piece(terms.places.reshape(-1, 1), oracle))


class _Loss(Oracle):
    by_block = ("_data",)

    def __init__(self, kind: type[Kind], *fields: Array) -> None:
        self._kind, self._data = kind, np.column_stack(fields)

    @property
    def is_differentiable(self) -> bool:
        return not self._kind.constrains

    @property
    def has_tangents(self) -> bool:
        return True

    def value(self, points: Array) -> float:
        return float(self._each("value", points).sum())

    def gradient(self, points: Array) -> Array:
        return self._each("slope", points)

    def prox(self, points: Array, steps: Array) -> Array:
        return proxes(self._kind, self._data, points, steps)

    def compiled_prox(self, count: int) -> KindProx:
        return KindProx(self._kind, 1.0, self._data)

    def recede(self, directions: Array) -> tuple[Array, float]:
        return directions, float((self.gradient(_FAR * np.sign(directions)) * directions).sum())

    def typical(self) -> tuple[Array | float, Array | float]:
        return 0.0, self._each("curvature", np.zeros((len(self._data), 1)))

    def tangents(self, points: Array, pulls: Array, allowance: Array) -> Tangents:
        (low, below), (high, above) = (self._tangent(points, way, allowance) for way in (-1, 1))
        return Tangents(low, high, float(np.maximum(below, above).sum()))

    def expansion(self, points: Array) -> tuple[Array, Array]:
        return self.gradient(points), self._each("curvature", points)

    def kind(self, count: int, shape: Shape) -> tuple[Kind, Array]:
        fields = (field.reshape(count, *shape) for field in self._data.T)
        return self._kind(*fields), np.zeros((count, *shape))

    def _each(self, method: str, points: Array) -> Array:
        return evaluated(self._kind, method, self._data, points)[:, None]

    def _tangent(self, points: Array, way: int, allowance: Array) -> tuple[Array, Array]:
        """The slope of the furthest tangent that passes close enough below, and how close."""
        values, slopes = self._each("value", points), self.gradient(points)
        exponents, shortfalls = np.full(points.shape, _LEAST_EXPONENT), np.zeros(points.shape)
        for halvings in range(1, _BISECTIONS + 1):
            tried = exponents + _EXPONENTS / 2**halvings
            far = points + way * np.exp2(tried)
            far_values, far_slopes = self._each("value", far), self.gradient(far)
            rises = far_slopes * (far - points)
            gaps = values - far_values + rises + _ROUNDING * (abs(far_values) + abs(rises))
            is_close = gaps <= allowance[:, None]
            for best, found in (exponents, tried), (slopes, far_slopes), (shortfalls, gaps):
                np.copyto(best, found, where=is_close)
        return slopes, shortfalls


class _Entropy(_Loss):
    def typical(self) -> tuple[Array, float]:
        return self._data, 0.0

    def bounds(self) -> tuple[float, float]:
        return 0.0, np.inf

    def recede(self, directions: Array) -> tuple[Array, float]:
        """It outgrows every linear function, unless its weight is 0."""
        return np.where(self._data == 0, directions.clip(0), 0.0), 0.0
