"""The sum of the Euclidean lengths of groups of entries, as in the group lasso."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ....admm import kinds
from ....admm.general.batches import evaluated, proxes
from ....admm.general.kind import Kind
from ....arrays import Array, starts_of
from ....checks import Shape, filled, whole
from ....errors import InputError
from .terms import Function, KindProx, Objective, Oracle, Piece, Tangents

# As a share of the weight.
_MOST_MARGIN = 1e-4


class GroupNorm(Function):
    """The sum over groups of entries of `weight` times the group's Euclidean length.

    Args:
        weight: A number that is 0 or more, or one for each group, in the order of their labels.
        groups: A label for each entry, or anything that broadcasts to that. A single number is
            instead the length of consecutive groups. By default the block is one group, and a
            family has a weight for each member.
    """

    def __init__(self, weight: ArrayLike = 1.0, groups: ArrayLike | None = None) -> None:
        self._weight, self._groups = weight, groups

    def add_to(self, terms: Objective) -> None:
        group_of = self._group_numbers(terms)
        sizes, order = np.bincount(group_of), np.argsort(group_of, kind="stable")
        shape = (terms.count,) if self._groups is None else (terms.count, len(sizes))
        weights = filled(self._weight, "the weight", shape).reshape(terms.count, len(sizes))
        terms.refuse(weights < 0, "the norm is not convex: its weight is negative")
        for size in np.unique(sizes):  # the rows of a piece have one length
            entries = order[starts_of(sizes)[:-1][sizes == size, None] + np.arange(size)]
            oracle = _Lengths(weights[:, sizes == size].ravel())
            terms.proximal.append(Piece(terms.places[:, entries].reshape(-1, size), oracle))

    def _group_numbers(self, terms: Objective) -> Array:
        """For each entry of one block."""
        if self._groups is None:
            return np.zeros(terms.size, int)
        if np.isscalar(self._groups):
            if terms.size % (size := whole(self._groups, "the length of a group", 1)):
                raise InputError(f"its {terms.size} entries do not come in groups of {size}")
            return np.arange(terms.size) // size
        try:
            labels = np.broadcast_to(self._groups, terms.shape).ravel()
            if (labels == labels).all():
                return np.asarray(np.unique(labels, return_inverse=True)[1])
        except (TypeError, ValueError):
            pass
        raise InputError(f"groups must hold one label for each entry of the shape {terms.shape}")


class _Lengths(Oracle):
    """Each row is a group."""

    by_block = ("_weights",)

    def __init__(self, weights: Array) -> None:
        self._weights = weights

    @property
    def has_tangents(self) -> bool:
        return True

    def value(self, points: Array) -> float:
        return float(evaluated(kinds.GroupNorm, "value", self._weights, points).sum())

    def prox(self, points: Array, steps: Array) -> Array:
        return proxes(kinds.GroupNorm, self._weights, points, steps)

    def compiled_prox(self, count: int) -> KindProx:
        return KindProx(kinds.GroupNorm, 1.0, self._weights)

    def recede(self, directions: Array) -> tuple[Array, float]:
        return directions, self.value(directions)

    def typical(self) -> tuple[Array, float]:
        return self._weights[:, None], 0.0

    def tangents(self, points: Array, pulls: Array, allowance: Array) -> Tangents:
        """Every slope no longer than the weight gives a tangent at 0. Take a cube of them."""
        weights, lengths = self._weights[:, None], _lengths(points)
        # A cube with its middle this far inside the ball falls short by up to twice that times |x|.
        margins = np.minimum(_ratio(allowance.sum(), 4 * lengths.sum()), _MOST_MARGIN * weights)

        def cube(towards: Array, size: Array) -> tuple[Array, Array, Array]:
            middles = size * _ratio(towards, _lengths(towards))
            reach = (weights - size) / math.sqrt(points.shape[1])
            tangent = (middles * points - reach * abs(points)).sum(axis=1, keepdims=True)
            return middles - reach, middles + reach, weights * lengths - tangent

        around_pulls = cube(pulls, np.minimum(_lengths(pulls), weights - margins))
        is_close = around_pulls[2] <= allowance[:, None] / 2
        low, high, shortfalls = (
            np.where(is_close, *both)
            for both in zip(around_pulls, cube(points, weights - margins), strict=True)
        )
        return Tangents(low, high, float(shortfalls.sum()))

    def expansion(self, points: Array) -> tuple[Array, Array]:
        """The paraboloid around 0 that touches the norm at the point, and lies above it."""
        weights, lengths = self._weights[:, None], _lengths(points)
        curvatures = np.broadcast_to(_ratio(weights, lengths), points.shape)
        return curvatures * points, np.where((lengths == 0) & (weights > 0), np.inf, curvatures)

    def kind(self, count: int, shape: Shape) -> tuple[Kind, Array]:
        if len(self._weights) != count:
            raise InputError("in consensus ADMM each group is a term, with a row of variables")
        if not shape:
            return kinds.L1(self._weights), np.zeros(count)  # type: ignore[arg-type]
        return kinds.GroupNorm(self._weights), np.zeros((count, *shape))  # type: ignore[arg-type]


def _lengths(rows: Array) -> Array:
    return np.asarray(np.linalg.norm(rows, axis=1, keepdims=True))


def _ratio(top: Array, bottom: Array) -> Array:
    """0 where the bottom is."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))
