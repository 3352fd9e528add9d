"""A sparse factorisation for minimising a quadratic subject to equations."""

import contextlib
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix
from ..native.machine_code import Call
from .normal_equations import NormalEquations
from .sparse_kernels import solve_factored
from .sparse_rows import largest_in

# Makes dependent equations solvable. It is relative to rows of length 1.
_REGULARISATION = 1e-13
# Without it, a pivot below this shows that they are dependent.
_LEAST_PIVOT = 1e-13
# If the factors are this many times as full as the system, another order is tried.
_MOST_FILL = 20


class Saddle:
    """Minimises `x'(square)x / 2 + |long @ x|**2 / 2 + linear'x` with `equations @ x == rhs`.

    The rows of `long` would make the square dense, so they border it as the equations do.
    With `may_eliminate`, a diagonal square leads to normal equations. They are far quicker to
    factor, but less accurate, which suits a caller that iterates anyway.
    """

    def __init__(
        self,
        square: Matrix,
        equations: Matrix,
        long: Matrix | None = None,
        *,
        regularisation: float = _REGULARISATION,
        may_eliminate: bool = False,
    ) -> None:
        from scipy.sparse.linalg import splu

        self._size, self._count = size, count = square.shape[0], equations.shape[0]
        diagonal, border = square.diagonal(), equations.tocoo()
        if long is not None and long.shape[0]:
            diagonal, border = diagonal + long.power(2).sum(axis=0), sparse.vstack([border, long])
        border, inner, columns = border.tocoo(), square.tocoo(), diagonal**-0.5
        lengths = largest_in(border.row, abs(border.data) * columns[border.col], border.shape[0])
        self._scales = scales = np.concatenate([columns, 1 / np.where(lengths > 0, lengths, 1)])
        below, own = border.row + size, np.arange(size, len(scales))
        corner = np.where(own < size + count, regularisation / scales[own] ** 2, 1.0)
        #: How far each equation is exceeded, for a unit of its multiplier.
        self.regularisation = corner[:count]
        i = np.concatenate([inner.row, below, border.col, own])
        j = np.concatenate([inner.col, border.col, below, own])
        values = np.concatenate([inner.data, border.data, border.data, -corner])
        system = sparse.csc_array((values * scales[i] * scales[j], (i, j)), (len(scales),) * 2)
        self._factors: Any
        if may_eliminate and count and inner.nnz == size and len(own) == count:
            self._factors = NormalEquations(system, size)
        elif count:
            # A symmetric order is best, unless so many pivots leave the diagonal that it is lost.
            orders = [("MMD_AT_PLUS_A", True), ("COLAMD", False)][:: -1 if 2 * count > size else 1]
            tried = []
            for order, is_symmetric in orders:
                tried.append(splu(system, order, 0.01, options={"SymmetricMode": is_symmetric}))
                if tried[-1].nnz <= _MOST_FILL * system.nnz:
                    break
            self._factors = min(tried, key=lambda factors: factors.nnz)
        else:  # quasi-definite, so any order of diagonal pivots will do
            order = "COLAMD" if len(own) else "MMD_AT_PLUS_A"
            self._factors = splu(system, order, 0.0, options={"SymmetricMode": True})

    @classmethod
    def exact(cls, square: Matrix, equations: Matrix) -> Self:
        """Regularised only if it must be, as that blurs which further rows would be dependent."""
        with contextlib.suppress(RuntimeError):  # exactly singular
            saddle = cls(square, equations, regularisation=1e-30)
            if abs(saddle._factors.U.diagonal()).min() > _LEAST_PIVOT:
                return saddle
        return cls(square, equations)

    def solve(self, linear: Array, rhs: Array) -> tuple[Array, Array]:
        """Return x, and the equations' multipliers."""
        size, vector = self._size, np.zeros(len(self._scales))
        vector[:size], vector[size : size + self._count] = -linear, rhs
        answer = self._factors.solve(vector * self._scales) * self._scales
        return answer[:size], answer[size : size + self._count]

    def compiled(self, given: Array, answer: Array) -> Call:
        """A kernel that is dearer to set up, and several times faster.

        `given` starts with `-linear` and `rhs`, and `answer` with x and the multipliers.
        """
        factors = self._factors
        # The system is symmetric, so the columns of U and L serve as the rows of its factors.
        upper = factors.U
        return solve_factored.bind(
            *_off_diagonal(upper),
            *_off_diagonal(factors.L),
            *(1 / upper.diagonal(), factors.perm_c.copy(), factors.perm_r.copy()),
            *(self._scales, given, np.zeros(len(self._scales)), answer),
        )


def _off_diagonal(triangle: sparse.csc_array) -> tuple[Array, Array, Array]:
    """The arrays of a triangle, whose diagonal is full, without that."""
    places = np.arange(len(triangle.indptr), dtype=triangle.indices.dtype)
    is_kept = triangle.indices != np.repeat(places[:-1], np.diff(triangle.indptr))
    starts, rows = triangle.indptr.astype(np.int64) - places, triangle.indices[is_kept]
    return starts, rows.astype(np.int32, copy=False), triangle.data[is_kept]
