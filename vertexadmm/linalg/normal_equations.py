"""Factor a symmetric system that starts with an identity, by eliminating that part first.

Of `[[I, B.T], [B, C]]` there remains `C - B @ B.T`. That is far smaller to order and to factor.
"""

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix
from .ordering import nested_dissection

# Columns above one of these lengths stay in the system, if together they would fill this many
# times the entries of B.
_LENGTHS, _GROWTH = (12, 32, 64, 256), 3
# From this size on, nested dissection repays its time. Minimum degree can be six times fuller.
_LARGE = 2_000
# Rounding could otherwise swallow the regularisation of a long row that depends on others.
_DIAGONAL_MARGIN = 1e-15
_PIVOT_THRESHOLD = 1e-8


class NormalEquations:
    """Has the attributes of SciPy's `SuperLU` that `Saddle` uses. The identity has `size` rows."""

    def __init__(self, system: sparse.csc_array, size: int) -> None:
        from scipy.sparse.linalg import splu

        is_kept = np.ones(system.shape[0], bool)
        is_kept[:size] = _fills_much(system[size:, :size])
        self._kept, self._gone = np.flatnonzero(is_kept), np.flatnonzero(~is_kept)
        rows = system[self._kept]
        self._border = rows[:, self._gone]
        rest = (rows[:, self._kept] - self._border @ self._border.T).tocsc()
        rest.setdiag(rest.diagonal() * (1 + _DIAGONAL_MARGIN))
        threshold = _PIVOT_THRESHOLD if is_kept[:size].any() else 0.0
        if is_large := rest.shape[0] >= _LARGE:
            order = nested_dissection(rest)
            self._kept, self._border = self._kept[order], self._border[order]
            rest = rest[order][:, order]
        ordering = "NATURAL" if is_large else "MMD_AT_PLUS_A"
        self._rest = splu(rest, ordering, threshold, options={"SymmetricMode": True})
        self.perm_r, self.perm_c = np.zeros((2, len(is_kept)), np.int32)
        for own, rests in (self.perm_r, self._rest.perm_r), (self.perm_c, self._rest.perm_c):
            own[self._gone], own[self._kept] = np.arange(len(self._gone)), len(self._gone) + rests

    def solve(self, vector: Array) -> Array:
        answer, first = np.zeros(len(vector)), vector[self._gone]
        answer[self._kept] = rest = self._rest.solve(vector[self._kept] - self._border @ first)
        answer[self._gone] = first - rest @ self._border
        return answer

    @property
    def L(self) -> sparse.csc_array:
        count, size = len(self._gone), len(self.perm_r)
        border = self._border[np.argsort(self._rest.perm_r)]
        first = sparse.vstack([sparse.eye_array(count, format="csc"), border], "csc")
        return sparse.hstack([first, _lowered(self._rest.L, size)], "csc")

    @property
    def U(self) -> sparse.csc_array:
        count, size = len(self._gone), len(self.perm_c)
        border = self._border[np.argsort(self._rest.perm_c)].T.tocsc()
        rest = sparse.vstack([border, sparse.csc_array(self._rest.U)], "csc")
        return sparse.hstack([sparse.eye_array(size, count, format="csc"), rest], "csc")


def _fills_much(border: sparse.csc_array) -> Array:
    """A mask of the columns that are better left in the system."""
    lengths = np.diff(border.indptr).astype(float)
    for length in _LENGTHS:
        # Leaving k columns in fills k * k entries more, and by pivoting some times that.
        long = lengths[lengths > length]
        is_few = 3 * len(long) < border.shape[0]
        if is_few and long @ long > max(8 * len(long) ** 2, _GROWTH * border.nnz):
            return np.asarray(lengths > length)
    return np.zeros(len(lengths), bool)


def _lowered(matrix: Matrix, height: int) -> sparse.csc_array:
    """A CSC matrix, below as many empty rows as bring it to this height."""
    arrays = matrix.data, matrix.indices + (height - matrix.shape[0]), matrix.indptr
    return sparse.csc_array(arrays, (height, matrix.shape[1]))
