"""Scale a matrix's rows and columns so that its entries are near 1 (Ruiz, 2001)."""

import math

import numpy as np

from ..arrays import Array, Matrix
from ..native.kernel import kernel, unsigned
from .sparse_rows import sums_in

_PASSES = 4


class Equilibration:
    """The factors `rows` and `columns` of a matrix, given by the sizes of its entries."""

    def __init__(self, row: Array, column: Array, sizes: Array, shape: tuple[int, int]) -> None:
        self._row, self._column, self._sizes = row, column, sizes
        self.rows, self.columns = np.ones(shape[0]), np.ones(shape[1])
        self._axes = (row, self.rows), (column, self.columns)

    def by_means(self) -> None:
        """Divide by geometric means. That undoes bad units, which the largest entries may hide."""
        for labels, scales in self._axes:
            counts = np.maximum(np.bincount(labels, minlength=len(scales)), 1)
            scales /= np.exp(sums_in(labels, np.log(self._scaled()), len(scales)) / counts)

    def by_lengths(self) -> None:
        """Divide by the square roots of the Euclidean lengths."""
        for labels, scales in self._axes:
            _divide_by_roots(scales, np.sqrt(sums_in(labels, self._scaled() ** 2, len(scales))))

    def by_largest(self, diagonal: Array | None = None) -> None:
        """Divide by the square roots of the largest entries, a Hessian's `diagonal` among them."""
        in_rows, in_columns = np.zeros(len(self.rows)), np.zeros(len(self.columns))
        if diagonal is not None:
            in_columns = np.maximum(in_columns, diagonal * self.columns**2)
        entries = (np.asarray(self._row, np.intp), np.asarray(self._column, np.intp), self._sizes)
        _find_largest(*entries, self.rows, self.columns, in_rows, in_columns)
        _divide_by_roots(self.rows, in_rows)
        _divide_by_roots(self.columns, in_columns)

    def _scaled(self) -> Array:
        return np.asarray(self._sizes * self.rows[self._row] * self.columns[self._column])


@kernel
def _find_largest(
    row: Array,
    column: Array,
    sizes: Array,
    row_scales: Array,
    column_scales: Array,
    in_rows: Array,
    in_columns: Array,
) -> None:
    for entry in range(len(sizes)):
        i, j = unsigned(row[entry]), unsigned(column[entry])
        scaled = sizes[entry] * row_scales[i] * column_scales[j]
        in_rows[i], in_columns[j] = max(in_rows[i], scaled), max(in_columns[j], scaled)


@kernel
def _divide_by_roots(scales: Array, sizes: Array) -> None:
    for k in range(len(scales)):
        scales[k] /= math.sqrt(sizes[k]) if sizes[k] > 0 else 1.0


def equilibrated(matrix: Matrix, *, thoroughly: bool = False) -> tuple[Array, Array]:
    """Factors for the rows and for the columns, which bring the length of each near 1.

    Args:
        matrix: A scipy.sparse array.
        thoroughly: Divide by geometric means first, which undoes even very bad units.
    """
    entries = matrix.tocoo()
    scaling = Equilibration(entries.row, entries.col, abs(entries.data), matrix.shape)
    for _ in range(_PASSES if thoroughly else 0):
        scaling.by_means()
    for _ in range(_PASSES):
        scaling.by_lengths()
    return scaling.rows, scaling.columns
