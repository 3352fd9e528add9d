"""The arrays that hold a problem's terms, and what is computed from them outside the engine."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np

from ..arrays import Array, take_runs
from ..graph import Graph
from ..native.kernel import kernel

HINGE, SQUARED_HINGE, INEQUALITY, EQUALITY = range(4)
KindName = Literal["hinge", "squared_hinge", "inequality", "equality"]
KINDS = {name: number for number, name in enumerate(get_args(KindName))}
#: Smaller numbers count as 0, so that products and squares stay normal.
SMALLEST = 1e-50
#: What is left when numbers cancel to within this is rounding.
ROUNDING = 1e-12


class HingeTerms(NamedTuple):
    """The terms of a `HingeProblem`, as arrays in compressed rows. Nothing here is checked.

    Term `t` has the linear expression `constants[t] + sum(coefficients[k] * x[variables[k]])`.

    Attributes:
        kinds: For each term, `HingeTerms.kind_number` of its kind, as uint8.
        weights: The weight of each loss.
        constants: The constant of each term.
        offsets: Term `t` has the entries `k` from `offsets[t]` up to `offsets[t + 1]`, as int32.
        variables: The variable of each entry, as int32.
        coefficients: The coefficient of each entry.
    """

    kinds: Array
    weights: Array
    constants: Array
    offsets: Array
    variables: Array
    coefficients: Array

    @staticmethod
    def kind_number(kind: KindName) -> int:
        """The number that stands for `kind` in `kinds`."""
        return KINDS[kind]

    @staticmethod
    def concatenate(pieces: Sequence["HingeTerms"]) -> "HingeTerms":
        """The terms of all `pieces`, in order."""
        dtypes = (np.uint8, float, float, np.int32, np.int32, float)
        starts = np.cumsum([0, *(piece.offsets[-1] for piece in pieces)], dtype=np.int32)
        shifted = [p._replace(offsets=p.offsets[1:] + starts[k]) for k, p in enumerate(pieces)]
        empty = HingeTerms(*(np.zeros(0, dtype) for dtype in dtypes))._replace(offsets=starts[:1])
        return HingeTerms(*map(np.concatenate, zip(empty, *shifted, strict=True)))

    def graph(self, variables: int) -> Graph:
        """The terms on the left, and this many `variables` on the right."""
        return Graph.from_adjacency(self.offsets, self.variables, variables)

    def between(self, first: int, last: int) -> "HingeTerms":
        """The terms from `first` up to, but without, `last`."""
        offsets, own = self.offsets[first : last + 1], slice(first, last)
        entries = slice(offsets[0], offsets[-1])
        rows = (self.kinds[own], self.weights[own], self.constants[own], offsets - offsets[0])
        return HingeTerms(*rows, self.variables[entries], self.coefficients[entries])

    def take(self, chosen: Array) -> "HingeTerms":
        """The terms whose numbers are `chosen`, in that order."""
        offsets = np.zeros(len(chosen) + 1, np.int32)
        np.cumsum(self.offsets[chosen + 1] - self.offsets[chosen], out=offsets[1:])
        entries = (take_runs(column, self.offsets, chosen) for column in self[4:])
        rows = (self.kinds[chosen], self.weights[chosen], self.constants[chosen], offsets)
        return HingeTerms(*rows, *entries)

    def constraints(self) -> Array:
        """The numbers of the terms that are constraints."""
        return np.flatnonzero(self.kinds >= INEQUALITY)

    def row_sums(self, entries: Array, values: Array) -> Array:
        """For each term, the sum of its `entries[k]` times `values` of its variable."""
        sums = np.zeros(len(self.kinds))
        _row_sums(self.offsets, self.variables, entries, values, sums)
        return sums

    def column_sums(self, entries: Array, factors: Array, variables: int) -> Array:
        """For each of the `variables`, the sum of `entries[k]` times `factors` of its term."""
        sums = np.zeros(variables)
        _column_sums(self.offsets, self.variables, entries, factors, sums)
        return sums

    def excesses(self, values: Array) -> Array:
        """By how much each term is broken at `values`. Only an equality's can be negative."""
        sums = self.constants + self.row_sums(self.coefficients, values)
        return np.where(self.kinds == EQUALITY, sums, np.maximum(sums, 0.0))

    def losses(self, values: Array) -> Array:
        """Each term's loss at `values` and weight 1, or its violation."""
        excesses = abs(self.excesses(values))
        return np.where(self.kinds == SQUARED_HINGE, excesses**2, excesses)

    def natural_penalties(self) -> Array:
        """ADMM's first penalty for each loss; 0 for a constraint."""
        penalties = np.zeros(len(self.kinds))
        _natural_penalties(self.kinds, self.weights, self.offsets, self.coefficients, penalties)
        return penalties


def cancelled_sum(total: float, addend: float) -> float:
    """What rounding leaves of 0.1 + 0.2 - 0.3 must not become a constraint."""
    return total + addend if abs(total + addend) > ROUNDING * abs(addend) else 0.0


def natural_penalty(kind: int, weight: float, norm_squared: float) -> float:
    """In proportion to the loss, so that the scale of weights and coefficients is immaterial."""
    scale = norm_squared / 2 if norm_squared > 0 else 1.0
    return weight * (math.sqrt(scale) if kind == HINGE else scale)


@kernel
def _natural_penalties(
    kinds: Array, weights: Array, offsets: Array, coefficients: Array, penalties: Array
) -> None:
    for term in range(len(kinds)):
        norm_squared = 0.0
        for entry in range(offsets[term], offsets[term + 1]):
            norm_squared += coefficients[entry] ** 2
        penalties[term] = natural_penalty(kinds[term], weights[term], norm_squared)


@kernel
def _row_sums(offsets: Array, variables: Array, entries: Array, values: Array, sums: Array) -> None:
    for term in range(len(sums)):
        for entry in range(offsets[term], offsets[term + 1]):
            sums[term] += entries[entry] * values[variables[entry]]


@kernel
def _column_sums(
    offsets: Array, variables: Array, entries: Array, factors: Array, sums: Array
) -> None:
    for term in range(len(factors)):
        for entry in range(offsets[term], offsets[term + 1]):
            sums[variables[entry]] += entries[entry] * factors[term]
