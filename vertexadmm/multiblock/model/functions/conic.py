"""Balls, cones and the nuclear norm. Each is its own oracle, for all like blocks at once.

The projections that need no decomposition are kinds of consensus ADMM, so both solvers run them.
"""

import copy
import math
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ....admm.general.batches import proxes
from ....admm.general.kind import Kind
from ....admm.kinds import length
from ....arrays import Array
from ....checks import Shape, filled
from ....errors import InputError
from .terms import Function, KindProx, Objective, Oracle, Piece


class _Proximable(Function, Oracle):
    #: The attributes that only `_fitted` reads. They may be as large as the whole family.
    arguments: ClassVar[tuple[str, ...]] = ()

    def add_to(self, terms: Objective) -> None:
        terms.proximal.append(Piece(terms.places, copy.copy(self)._fitted(terms)))

    def _fitted(self, terms: Objective) -> Self:
        return self

    def take(self, chosen: Array) -> Self:
        part = super().take(chosen)
        for name in self.arguments:
            setattr(part, name, None)
        return part

    def kind(self, count: int, shape: Shape) -> tuple[Kind, Array]:
        raise InputError("its prox needs a decomposition, which only multiblock.solve can run")


class _InBall(Kind):
    radius: float
    constrains = True

    def prox(self, x: Any, step: float) -> Any:
        norm, entries = length(x), x.flat
        for k in range(x.size if norm > self.radius else 0):
            entries[k] *= self.radius / norm
        return x

    def conjugate(self, y: Any) -> float:
        return self.radius * length(y)


class Ball(_Proximable):
    """The set `||x - centre|| <= radius`, in the Euclidean norm.

    Args:
        radius: A number, 0 or more.
        centre: A number, or one for each entry.
    """

    by_block, is_set = ("_radii", "_centres"), True
    arguments = ("_radius", "_centre")

    def __init__(self, radius: ArrayLike = 1.0, centre: ArrayLike = 0.0) -> None:
        self._radius, self._centre = radius, centre

    def _fitted(self, terms: Objective) -> Self:
        self._radii = terms.by_block(self._radius, "the radius")
        terms.refuse(self._radii < 0, "the radius is negative")
        self._centres = terms.by_entry(self._centre, "the centre").reshape(-1, terms.size)
        return self

    def prox(self, points: Array, steps: Array) -> Array:
        offsets = proxes(_InBall, self._radii, points - self._centres, steps)
        return np.asarray(self._centres + offsets)

    def compiled_prox(self, count: int) -> KindProx:
        return KindProx(_InBall, 1.0, self._radii, -self._centres)

    def kind(self, count: int, shape: Shape) -> tuple[Kind, Array]:
        return _InBall(self._radii), -self._centres  # type: ignore[arg-type]

    def support(self, directions: Array, reach: Array) -> float:
        lengths = np.linalg.norm(directions, axis=1)
        return float((directions * self._centres).sum() + self._radii @ lengths)


class _Cone(_Proximable):
    is_set = True

    def support(self, directions: Array, reach: Array) -> float:
        return float((abs(self.recede(directions)[0]) * reach).sum())

    def recede(self, directions: Array) -> tuple[Array, float]:
        return self.prox(directions, np.ones(len(directions))), 0.0


def _project_onto_cone(x: Any, radius_last: bool) -> None:
    rest, place = (x[:-1], len(x) - 1) if radius_last else (x[1:], 0)
    norm = length(rest)
    x[place] = max((x[place] + norm) / 2, x[place], 0.0)
    for k in range(len(rest) if norm > x[place] else 0):
        rest[k] *= x[place] / norm


class _InCone(Kind):
    radius_last: bool
    constrains = True

    def prox(self, x: Any, step: float) -> Any:
        _project_onto_cone(x, self.radius_last != 0)
        return x


class SecondOrderCone(_Cone):
    """The set `||w|| <= t`, where x is `(t, w)`, or `(w, t)` if `radius_last`."""

    def __init__(self, radius_last: bool = False) -> None:
        self._order = slice(None, None, -1 if radius_last else 1)

    def _fitted(self, terms: Objective) -> Self:
        if len(terms.shape) != 1:
            raise InputError(f"a second-order cone needs a vector, not the shape {terms.shape}")
        return self

    def prox(self, points: Array, steps: Array) -> Array:
        return proxes(_InCone, np.full(len(points), self._order.step < 0, float), points, steps)

    def compiled_prox(self, count: int) -> KindProx:
        return KindProx(_InCone, 1.0, np.full(count, self._order.step < 0))

    def kind(self, count: int, shape: Shape) -> tuple[Kind, Array]:
        return _InCone(self._order.step < 0), np.zeros((count, *shape))


def _rotate(x: Any) -> None:
    """An isometry between the two second-order cones, and its own inverse."""
    x[0], x[1] = (x[0] + x[1]) / math.sqrt(2), (x[0] - x[1]) / math.sqrt(2)


class _InRotatedCone(Kind):
    constrains = True

    def prox(self, x: Any, step: float) -> Any:
        _rotate(x)
        _project_onto_cone(x, False)
        _rotate(x)
        return x


class RotatedCone(_Cone):
    """The set `||w||**2 <= 2 * u * v` with u and v at least 0, where x is `(u, v, w)`."""

    def _fitted(self, terms: Objective) -> Self:
        if len(terms.shape) != 1 or terms.size < 2:
            raise InputError(f"a rotated cone needs a vector of 2 or more, not {terms.shape}")
        return self

    def prox(self, points: Array, steps: Array) -> Array:
        return proxes(_InRotatedCone, np.zeros(0), points, steps)

    def compiled_prox(self, count: int) -> KindProx:
        return KindProx(_InRotatedCone, 1.0, np.zeros(0))

    def kind(self, count: int, shape: Shape) -> tuple[Kind, Array]:
        return _InRotatedCone(), np.zeros((count, *shape))


class PositiveSemidefinite(_Cone):
    """The symmetric matrices that have no negative eigenvalue."""

    is_heavy = True

    def _fitted(self, terms: Objective) -> Self:
        if len(terms.shape) != 2 or terms.shape[0] != terms.shape[1]:
            raise InputError(f"a semidefinite block must be square, not of shape {terms.shape}")
        self._shape = terms.shape
        return self

    def prox(self, points: Array, steps: Array) -> Array:
        stack = points.reshape(-1, *self._shape)
        values, vectors = np.linalg.eigh((stack + stack.mT) / 2)
        nearest = (vectors * np.maximum(values, 0)[:, None]) @ vectors.mT
        return np.asarray((nearest + nearest.mT) / 2).reshape(points.shape)


class NuclearNorm(_Proximable):
    """The sum of a matrix's singular values, largest first, times weights that never rise.

    Args:
        weight: A number, or one for each singular value.
    """

    by_block, is_heavy = ("_weights",), True
    arguments = ("_weight",)

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self._weight = weight

    def _fitted(self, terms: Objective) -> Self:
        if len(terms.shape) != 2:
            raise InputError(f"a nuclear norm needs a matrix block, not the shape {terms.shape}")
        self._shape, shape = terms.shape, (terms.count, min(terms.shape))
        self._weights = filled(self._weight, "the weight", shape).reshape(shape)
        cause = "the nuclear norm is not convex: its weights rise, or are negative"
        terms.refuse(np.diff(self._weights, append=0.0) > 0, cause)
        return self

    def value(self, points: Array) -> float:
        values = np.linalg.svd(points.reshape(-1, *self._shape), compute_uv=False)
        return float((values * self._weights).sum())

    def prox(self, points: Array, steps: Array) -> Array:
        from scipy.optimize import isotonic_regression

        left, values, right = np.linalg.svd(points.reshape(-1, *self._shape), full_matrices=False)
        values = values - steps[:, None] * self._weights
        # Unequal weights can reorder the shrunken values, which must then be pooled.
        for k in np.flatnonzero((np.diff(values) > 0).any(axis=1)):
            values[k] = isotonic_regression(values[k], increasing=False).x
        return np.asarray((left * np.maximum(values, 0)[:, None]) @ right).reshape(points.shape)

    def recede(self, directions: Array) -> tuple[Array, float]:
        return directions, self.value(directions)
