"""A square sparse system that is solved many times."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Array, Matrix
from .sparse_kernels import csr_arrays, solve_factored


class CompiledLU:
    """SuperLU's factors, with compiled solves that are several times faster if they are sparse.

    Args:
        matrix: A square sparse matrix. If it is exactly singular, RuntimeError is raised.
    """

    def __init__(self, matrix: Matrix) -> None:
        factors, size = splu(sparse.csc_array(matrix), relax=1, panel_size=1), matrix.shape[0]
        lower, upper = sparse.tril(factors.L, -1, "csr"), sparse.triu(factors.U, 1, "csr")
        pivots, rows, columns = factors.U.diagonal(), factors.perm_r.copy(), factors.perm_c.copy()
        # The kernel expects the pivots in the first factor, as the transpose has them.
        turned = upper.T.tocsr(), lower.T.tocsr()
        lower, upper = (lower * pivots).tocsr(), (upper / pivots[:, None]).tocsr()
        self._given, self._answer = np.zeros((2, size))
        vectors = np.ones(size), self._given, np.zeros(size), self._answer
        self._calls = [
            solve_factored.bind(
                *csr_arrays(first), *csr_arrays(second), 1 / pivots, *ways, *vectors
            )
            for first, second, *ways in ((lower, upper, rows, columns), (*turned, columns, rows))
        ]

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        """The x with `matrix @ x == rhs`.

        Args:
            rhs: A vector.
            transposed: Solve `x @ matrix == rhs` instead.
        """
        self._given[:] = rhs
        self._calls[transposed]()
        return np.array(self._answer)
