"""The shortest step that meets linear equations, or comes nearest to them."""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import lsqr

from ..arrays import Array
from .equilibration import equilibrated
from .saddle import Saddle

_ACCURACY = 1e-9
# A long row makes a large matrix slow to order, so a few products are tried first.
_FEW_ENTRIES, _TRIAL = 20_000, 100
# A dense matrix may have this many entries, and take this many operations to decompose.
_DENSE_ENTRIES, _DENSE_WORK = 20_000_000, 2e9
# Singular values below this share of the largest are rounding.
_RANK_CUTOFF = 1e-14
# The Gram matrix will do if the pivots of its Cholesky factor are within this ratio.
_LEAST_PIVOT = 1e-3


class LeastNorm:
    """Finds the shortest step that meets linear equations, after scaling them.

    Args:
        is_cheap: Whether the matrices may be factored, or a function that says so. Otherwise LSQR
            solves them.
        effort: The most iterations of LSQR, over all solves.
        is_dense: Decompose even a sparse matrix as a dense one, if it is small enough. That does
            not square its condition number.
    """

    def __init__(
        self, is_cheap: bool | Callable[[], bool], effort: int, is_dense: bool = False
    ) -> None:
        self._is_cheap = is_cheap if callable(is_cheap) else lambda: is_cheap
        self._effort, self._is_dense = effort, is_dense

    def solver(self, matrix: sparse.csr_array) -> Callable[[Array], Array]:
        """A function from `r` to the shortest `step` with `matrix @ step == r`."""
        rows, columns = equilibrated(matrix)
        scaled = sparse.diags_array(rows) @ matrix @ sparse.diags_array(columns)
        entries = len(rows) * len(columns)
        is_small = entries <= _DENSE_ENTRIES and entries * min(matrix.shape) <= _DENSE_WORK
        if (self._is_dense and is_small) or scaled.nnz > max(_FEW_ENTRIES, entries / 4):
            solve_dense = _dense_solver(scaled.toarray())
            return lambda misses: np.asarray(columns * solve_dense(rows * misses))
        saddle: Saddle | None = None

        def solve(misses: Array) -> Array:
            nonlocal saddle
            if not self._is_cheap():
                step, spent = _iterate(scaled, rows * misses, self._effort)
                self._effort -= spent
                return np.asarray(columns * step)
            if saddle is None and scaled.nnz > _FEW_ENTRIES:
                step, spent = _iterate(scaled, rows * misses, _TRIAL)
                if spent < _TRIAL:
                    return np.asarray(columns * step)
            saddle = saddle or Saddle(sparse.eye_array(len(columns), format="csr"), scaled)
            return np.asarray(columns * saddle.solve(0 * columns, rows * misses)[0])

        return solve


def _dense_solver(matrix: Array) -> Callable[[Array], Array]:
    if len(matrix) <= matrix.shape[1]:
        with contextlib.suppress(linalg.LinAlgError):
            factor = linalg.cho_factor(matrix @ matrix.T)
            if (pivots := factor[0].diagonal()).min() > _LEAST_PIVOT * pivots.max():
                return lambda misses: linalg.cho_solve(factor, misses, check_finite=False) @ matrix
    left, sizes, right = linalg.svd(matrix, full_matrices=False)
    inverses = 1 / np.where(sizes > _RANK_CUTOFF * sizes[0], sizes, np.inf)
    return lambda misses: (misses @ left * inverses) @ right


def _iterate(matrix: sparse.csr_array, misses: Array, most: int) -> tuple[Array, int]:
    size = abs(misses).max(initial=0.0)
    if most <= 0 or not size:
        return np.zeros(matrix.shape[1]), 0
    step, _, spent = lsqr(matrix, misses / size, 0.0, _ACCURACY, _ACCURACY, 0.0, most)[:3]
    return size * step, spent
