"""Finish a nearly optimal point by Newton steps on the bounds and rows that hold it.

ADMM's subproblems see a sum of squares multiplied out, which squares its condition number. Here
that product only preconditions GMRES, whose own products go through the residuals.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ...arrays import Array, Matrix
from ...linalg.saddle import Saddle
from ..model.flat import Squares
from .convex_qp import ROUNDING, ConvexQP

# The preconditioner is damped by these shares of a coordinate's own curvature, or else its unit's.
_DAMPING, _FLAT_DAMPING = 1e-13, 1e-10
_KRYLOV_STEPS, _KRYLOV_ACCURACY, _REFINEMENTS = 20, 1e-12, 3
# Each round factors a matrix, so a large problem gets few.
_FEWEST_ROUNDS, _MOST_ROUNDS, _ENTRIES_IN_ALL = 2, 40, 200_000
# A wide matrix is multiplied out up to this many columns: as a border it loses more digits.
_MOST_SQUARED = 1_000


class ActiveSetNewton:
    """Minimises `program` plus `squares`. `curvatures` are typical of each coordinate's unit."""

    def __init__(self, program: ConvexQP, squares: Squares, curvatures: Array) -> None:
        self._program, self._squares = program, squares
        own = program.quadratic.diagonal() + squares.matrix.power(2).sum(axis=0)
        self._units = np.where(own > 0, own, curvatures) ** -0.5
        self._damping = np.where(own > 0, _DAMPING * own, _FLAT_DAMPING * curvatures)

    def finished(self, x: Array, y: Array) -> tuple[Array, Array]:
        """A guess, within the variables' bounds, that the caller must prove."""
        program, matrix = self._program, self._program.matrix
        x, y, has_kink = x.copy(), y.copy(), program.weight > 0
        is_equation = program.row_lower == program.row_upper
        # For each row, 1 if it is held at its upper bound, -1 at its lower, and 0 if it is free.
        held = np.where(is_equation, 1.0, np.sign(y))
        held[np.isinf(np.where(held > 0, program.row_upper, program.row_lower))] = 0.0
        sides = np.sign(x - program.centre)
        is_free = (program.lower < x) & (x < program.upper) & ~(has_kink & (sides == 0))
        entries = matrix.nnz + program.quadratic.nnz + self._squares.matrix.nnz + len(x)
        for _ in range(np.clip(_ENTRIES_IN_ALL // entries, _FEWEST_ROUNDS, _MOST_ROUNDS)):
            y[held == 0] = 0.0
            try:
                step, y = self._step(x, y, is_free, held, program.weight * sides)
            except RuntimeError:  # exactly singular
                break
            ends = np.where(step > 0, program.upper, program.lower)
            meets_kink = has_kink & (sides * step < 0) & ((ends - program.centre) * step > 0)
            ends[meets_kink] = program.centre[meets_kink]
            drift = (matrix @ step) * (held == 0)
            row_ends = np.where(drift > 0, program.row_upper, program.row_lower)
            rooms, row_rooms = _rooms(ends - x, step), _rooms(row_ends - matrix @ x, drift)
            share = min(rooms.min(initial=1.0), row_rooms.min(initial=1.0))
            x = np.where(rooms <= share, ends, x + share * step).clip(program.lower, program.upper)
            if share < 1:
                is_free &= rooms > share
                held = np.where(row_rooms <= share, np.sign(drift), held)
                continue

            slopes = self._gradient(x) + y @ matrix
            noise = ROUNDING * (abs(program.cost) + abs(y) @ abs(matrix) + program.weight)
            way = -np.sign(slopes + program.weight * np.sign(x - program.centre))
            beyond = np.where(x == program.centre, way, np.sign(x - program.centre))
            is_pulled = (slopes + program.weight * beyond) * way < -noise
            is_pulled &= ~is_free & (x != np.where(way > 0, program.upper, program.lower))
            is_loose = (held * y < 0) & ~is_equation
            if not (is_pulled.any() or is_loose.any()):
                break
            is_free |= is_pulled
            sides[is_pulled], held[is_loose] = beyond[is_pulled], 0.0
        return x, y

    def _gradient(self, x: Array) -> Array:
        smooth = self._program.cost + self._program.quadratic @ x
        return np.asarray(smooth + self._squares.residuals(x) @ self._squares.matrix)

    def _step(
        self, x: Array, y: Array, is_free: Array, held: Array, pull: Array
    ) -> tuple[Array, Array]:
        """The way to the minimum over the free coordinates and held rows, and its multipliers."""
        program, step, y = self._program, np.zeros(len(x)), y.copy()
        if not is_free.any():
            return step, y
        is_held = (held != 0) & (abs(program.matrix) @ is_free > 0)
        ends = np.where(held > 0, program.row_upper, program.row_lower)[is_held]
        rows, roots = program.matrix[is_held][:, is_free], self._squares.matrix[:, is_free]
        square, units = program.quadratic[is_free][:, is_free], self._units[is_free]
        damped = square + sparse.diags_array(self._damping[is_free])
        if roots.shape[1] > max(roots.shape[0], _MOST_SQUARED):
            saddle = Saddle(damped, rows, roots)
        else:
            saddle = Saddle(damped + _gram(roots), rows)

        def preconditioned(scaled: Array) -> Array:
            way = units * scaled
            slopes = square @ way + roots.T @ (roots @ way)
            return np.asarray(saddle.solve(-slopes, rows @ way)[0] / units)

        def damped_step() -> Array:
            slopes = (self._gradient(x + step) + pull + y @ program.matrix)[is_free]
            way, change = saddle.solve(slopes, ends - (program.matrix @ (x + step))[is_held])
            y[is_held] += change
            return np.asarray(way / units)

        operator = LinearOperator((len(units),) * 2, preconditioned, dtype=float)
        for _ in range(_REFINEMENTS):
            if not np.isfinite(way := damped_step()).all():
                break
            way = gmres(operator, way, rtol=_KRYLOV_ACCURACY, restart=_KRYLOV_STEPS, maxiter=1)[0]
            step[is_free] += units * way
        damped_step()  # for its multipliers
        return step, y


def _gram(roots: Matrix) -> Matrix:
    if 4 * roots.nnz < roots.shape[0] * roots.shape[1]:
        return roots.T @ roots
    dense = roots.toarray()
    return sparse.csr_array(dense.T @ dense)


def _rooms(distances: Array, speeds: Array) -> Array:
    """The share of a step after which each distance is covered."""
    rooms = np.divide(distances, speeds, out=np.full(len(speeds), np.inf), where=speeds != 0)
    return np.asarray(rooms.clip(0))
