"""A linear or quadratic program, checked."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

import vertexadmm as vx
from vertexadmm.extend import Array, ConvexQP, Matrix, checks

#: A sum within this share of its terms cannot be told from 0.
ROUNDING = 8 * float(np.finfo(float).eps)
# Bounds that cross by less than this share were meant to be equal.
_CROSSING = 1e-14


class LinearProgram:
    """Minimise or maximise `cost @ x + x @ quadratic @ x / 2 + constant` under linear bounds.

    A bound of 1e20 or more is infinite. Everything is copied, and kept as an attribute.

    Args:
        cost: A number for each variable.
        matrix: The rows, dense or sparse.
        row_lower: The least of `matrix @ x`: a number, or one for each row.
        row_upper: The most of `matrix @ x`.
        lower: The least of x: a number, or one for each variable.
        upper: The most of x.
        quadratic: A dense or sparse matrix that keeps the problem convex.
        constant: Added to the objective.
        maximize: Maximise, and do not minimise.
        names: The names of the variables.
        row_names: The names of the rows.
    """

    def __init__(
        self,
        cost: ArrayLike,
        matrix: Any = None,
        row_lower: ArrayLike = -np.inf,
        row_upper: ArrayLike = np.inf,
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        quadratic: Any = None,
        constant: float = 0.0,
        maximize: bool = False,
        names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
    ) -> None:
        self.cost = checks.numbers(cost, "cost")
        if self.cost.ndim != 1 or not len(self.cost):
            raise vx.InputError("cost must be a vector with a number for each variable")
        size = len(self.cost)
        self.matrix = _compressed(matrix, "matrix", (0, size))
        rows, columns = self.matrix.shape
        if columns != size:
            raise vx.InputError(f"matrix has {columns} columns, for {size} costs")
        square = _compressed(quadratic, "quadratic", (size, size))
        if square.shape != (size, size):
            raise vx.InputError(f"quadratic has shape {square.shape}, for {size} costs")
        self.quadratic = ((square + square.T) / 2).tocsr()
        self.row_lower = checks.filled(row_lower, "row_lower", (rows,), is_bound=True)
        self.row_upper = checks.filled(row_upper, "row_upper", (rows,), is_bound=True)
        self.lower = checks.filled(lower, "lower", (size,), is_bound=True)
        self.upper = checks.filled(upper, "upper", (size,), is_bound=True)
        self.row_lower = uncrossed(self.row_lower, self.row_upper)
        self.lower = uncrossed(self.lower, self.upper)
        self.constant = checks.filled(constant, "constant", ()).item()
        self.maximize = bool(maximize)
        self.names = _names(names, "names", "x", size)
        self.row_names = _names(row_names, "row_names", "r", rows)

    def __repr__(self) -> str:
        rows, columns = self.matrix.shape
        return f"LinearProgram({rows} rows, {columns} columns, {self.matrix.nnz} nonzeros)"


def uncrossed(lower: Array, upper: Array) -> Array:
    """The lower bounds, without what only rounding puts above the upper ones: 0.1 + 0.2 > 0.3."""
    is_exact = (lower == np.round(lower)) & (upper == np.round(upper))
    is_rounding = (lower > upper) & ~is_exact & np.isclose(lower, upper, _CROSSING, 0.0)
    return np.where(is_rounding, upper, lower)


def objective_at(program: LinearProgram, x: Array) -> float:
    return float(program.constant + (program.cost + program.quadratic @ x / 2) @ x)


def minimisation(program: LinearProgram) -> ConvexQP:
    sign, zeros = -1 if program.maximize else 1, np.zeros(len(program.cost))
    objective = sign * program.cost, sign * program.quadratic, sign * program.constant
    rows = program.matrix, program.row_lower, program.row_upper
    return ConvexQP(*objective, *rows, program.lower, program.upper, zeros, zeros)


def without_objective(program: LinearProgram) -> LinearProgram:
    bare = copy.copy(program)
    bare.cost, bare.quadratic, bare.constant = 0 * program.cost, 0 * program.quadratic, 0.0
    bare.quadratic.eliminate_zeros()
    return bare


def _compressed(value: Any, name: str, empty: tuple[int, int]) -> Matrix:
    return sparse.csr_array(empty if value is None else checks.matrix(value, name))


def _names(given: Sequence[str] | None, label: str, letter: str, count: int) -> list[str]:
    if given is None:
        return [f"{letter}{place}" for place in range(count)]
    if len(given) != count:
        raise vx.InputError(f"{label} has {len(given)} items, where {count} are needed")
    return list(map(str, given))
