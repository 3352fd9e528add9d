"""Change the variables, so that the iteration does not depend on their units and offsets.

A term's prox moves its variables along its coefficients. So a variable with small coefficients
would hardly move, and neither would the difference of two whose columns are nearly parallel, as an
intercept and a year are. Two changes mend that, and neither adds an edge:

1. The free variables of the densest block of columns are made orthogonal, and the block's other
   columns are made orthogonal to them. With an intercept, that centres the features.
2. Each column is scaled to match the others in its rows (Sinkhorn's method).
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array

_PASSES = 8
# Each free variable costs passes over the block, as a few iterations do.
_MOST_MIXED = 64
# A column with less than this share of its length outside the others' span depends on them.
_DEPENDENT = 1e-13
_LARGEST_UNIT = 2.0**200


class Mixing(NamedTuple):
    """Before scaling, the given variables `columns` are `matrix` times the new ones."""

    columns: Array = np.zeros(0, int)
    matrix: Array = np.zeros((0, 0))


class Conditioned(NamedTuple):
    coefficients: Array
    #: A power of 2 for each variable, by which the new one is multiplied.
    units: Array
    mixing: Mixing

    def new_values(self, given: Array) -> Array:
        values, (columns, matrix) = given.copy(), self.mixing
        if values[columns].any():
            values[columns] = np.linalg.solve(matrix, values[columns])
        return values / self.units[:, None]

    def given_values(self, new: Array) -> Array:
        values: Array = new * self.units[:, None]
        values[self.mixing.columns] = self.mixing.matrix @ values[self.mixing.columns]
        return values


def conditioned(
    degrees: Array, variables: Array, coefficients: Array, is_free: Array, is_fixed: Array
) -> Conditioned:
    """A variable that `is_free` has no box or function of its own. One that `is_fixed` stays."""
    if (abs(coefficients) == 1).all():
        return Conditioned(coefficients, np.ones(len(is_free)), Mixing())
    rows, coefficients = np.repeat(np.arange(len(degrees)), degrees), coefficients.copy()
    mixing = _orthogonalise(rows, variables, coefficients, is_free & ~is_fixed)
    is_shared = np.repeat(degrees > 1, degrees) & (coefficients != 0)
    units = _units(rows[is_shared], variables[is_shared], coefficients[is_shared], is_fixed)
    return Conditioned(coefficients * units[variables], units, mixing)


def _dense_block(rows: Array, variables: Array, pivot: int) -> tuple[Array, Array]:
    """The variables that are once in each of the pivot's rows, and a matrix of those entries."""
    own_rows = np.unique(rows[variables == pivot])
    entries = np.flatnonzero(np.isin(rows, own_rows, kind="table"))
    entries = entries[np.bincount(variables[entries])[variables[entries]] == len(own_rows)]
    entries = entries[np.argsort(variables[entries], kind="stable")].reshape(-1, len(own_rows))
    entries = entries[(rows[entries] == own_rows).all(axis=1)]
    return variables[entries[:, 0]], entries.T


def _orthogonalise(rows: Array, variables: Array, coefficients: Array, is_free: Array) -> Mixing:
    """In place."""
    degrees = np.bincount(variables, minlength=len(is_free))
    if (degrees * is_free).max() < 2:
        return Mixing()
    columns, entries = _dense_block(rows, variables, int((degrees * is_free).argmax()))
    free = np.flatnonzero(is_free[columns] & (degrees[columns] == len(entries)))
    if not 2 <= len(columns) <= len(entries):
        return Mixing()

    # Gram-Schmidt, which changes each row by itself and so keeps the accuracy of small ones.
    block, matrix = coefficients[entries].T.copy(), np.eye(len(columns))
    noise, is_open = _DEPENDENT * np.linalg.norm(block, axis=1), np.ones(len(columns), bool)
    spreads = block[free].std(axis=1) / (abs(block[free]).mean(axis=1) + 1e-300)
    for pivot in free[np.argsort(spreads, kind="stable")[:_MOST_MIXED]]:  # an intercept first
        is_open[pivot], length = False, np.linalg.norm(block[pivot])
        for _ in range(2 * (length > noise[pivot])):  # the second pass removes the first's rounding
            shares = is_open * (block @ (block[pivot] / length)) / length
            block -= np.outer(shares, block[pivot])
            matrix -= np.outer(matrix[:, pivot], shares)
    block[np.linalg.norm(block, axis=1) <= noise] = 0.0
    coefficients[entries] = block.T
    return Mixing(columns, matrix)


def _units(rows: Array, variables: Array, coefficients: Array, is_fixed: Array) -> Array:
    """Bring the mean square of each row, and of each column, to 1 in turn."""
    squares, squared_units = coefficients**2, np.ones(len(is_fixed))
    row_counts, counts = np.bincount(rows), np.bincount(variables, minlength=len(is_fixed))
    for _ in range(_PASSES):
        squares /= (np.bincount(rows, squares) / np.maximum(row_counts, 1))[rows]
        means = np.bincount(variables, squares, len(counts)) / np.maximum(counts, 1)
        means[is_fixed | ~(means > 0)] = 1.0
        squares /= means[variables]
        squared_units /= means
        if abs(np.log2(means)).max() < 1:
            break
    units: Array = 2 ** np.round(np.log2(squared_units) / 2)
    return units.clip(1 / _LARGEST_UNIT, _LARGEST_UNIT)
