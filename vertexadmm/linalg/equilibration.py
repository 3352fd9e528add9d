"""Scale a matrix's rows and columns so that its entries are near 1 (Ruiz, 2001)."""

import math

import numpy as np

from ..arrays import Array, Matrix
from ..native.kernel import kernel, unsigned
from ..native.parallel import over_lists
from .sparse_rows import csr_views

_PASSES = 4


class Equilibration:
    """The factors `rows` and `columns` of a CSR matrix."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = csr_views(matrix)
        self.rows, self.columns = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
        self._sizes = np.empty_like(self.rows), np.empty_like(self.columns)

    def by_means(self) -> bool:
        """Divide by geometric means. That undoes bad units, which the largest entries may hide.

        Return whether any factor has changed.
        """
        (starts, columns, values), has_changed = self._matrix, False
        entries = np.empty(len(values))
        for axis, scales in enumerate((self.rows, self.columns)):
            if (sums := self._sums(np.log, axis, entries)).any():
                counts = np.bincount(columns, minlength=len(scales)) if axis else np.diff(starts)
                scales /= np.exp(sums / np.maximum(counts, 1))
                has_changed = True
        return has_changed

    def by_lengths(self) -> None:
        """Divide by the square roots of the Euclidean lengths."""
        entries = np.empty(len(self._matrix[2]))
        for axis, scales in enumerate((self.rows, self.columns)):
            squares = self._sums(np.square, axis, entries)
            _divide_by_roots(scales, np.sqrt(squares, out=squares))

    def by_largest(self, diagonal: Array | None = None) -> bool:
        """Divide by the square roots of the largest entries, a Hessian's `diagonal` among them.

        Return whether any factor has changed.
        """
        in_rows, in_columns = self._zeros()
        if diagonal is not None:
            np.maximum(in_columns, diagonal * self.columns**2, out=in_columns)
        _find_largest(*self._matrix, self.rows, self.columns, in_rows, in_columns)
        return _divide_by_roots(self.rows, in_rows) + _divide_by_roots(self.columns, in_columns) > 0

    def _sums(self, function: np.ufunc, axis: int, entries: Array) -> Array:
        """Sum `function` of the scaled entries' sizes in each row (axis 0) or column (axis 1).

        `entries` is working memory, with room for them all.
        """
        (starts, columns, _), sums = self._matrix, self._zeros()[axis]
        over_lists(_scale, *self._matrix, self.rows, self.columns, entries)
        _add_by_axis(starts, columns, function(entries, out=entries), axis, sums)
        return sums

    def _zeros(self) -> tuple[Array, Array]:
        """A vector for the rows and one for the columns. Each call reuses their memory."""
        for sizes in self._sizes:
            sizes.fill(0.0)
        return self._sizes


@kernel
def _scale(
    start: int,
    stop: int,
    starts: Array,
    columns: Array,
    values: Array,
    row_scales: Array,
    column_scales: Array,
    scaled: Array,
) -> None:
    for i in range(start, stop):
        for entry in range(starts[i], starts[i + 1]):
            k = unsigned(entry)
            scaled[k] = abs(values[k]) * row_scales[i] * column_scales[unsigned(columns[k])]


@kernel
def _add_by_axis(starts: Array, columns: Array, values: Array, axis: int, sums: Array) -> None:
    for i in range(len(starts) - 1):
        for entry in range(starts[i], starts[i + 1]):
            sums[unsigned(columns[unsigned(entry)] if axis else i)] += values[unsigned(entry)]


@kernel
def _find_largest(
    starts: Array,
    columns: Array,
    values: Array,
    row_scales: Array,
    column_scales: Array,
    in_rows: Array,
    in_columns: Array,
) -> None:
    for i in range(len(row_scales)):
        for entry in range(starts[i], starts[i + 1]):
            j = unsigned(columns[unsigned(entry)])
            scaled = abs(values[unsigned(entry)]) * row_scales[i] * column_scales[j]
            in_rows[i], in_columns[j] = max(in_rows[i], scaled), max(in_columns[j], scaled)


@kernel
def _divide_by_roots(scales: Array, sizes: Array) -> int:
    """Count the scales that change."""
    changed = 0
    for k in range(len(scales)):
        root = math.sqrt(sizes[k]) if sizes[k] > 0 else 1.0
        scales[k] /= root
        changed += root != 1
    return changed


def equilibrated(matrix: Matrix, *, thoroughly: bool = False) -> tuple[Array, Array]:
    """Factors for the rows and for the columns, which bring the length of each near 1.

    Args:
        matrix: A scipy.sparse array.
        thoroughly: Divide by geometric means first, which undoes even very bad units.
    """
    if matrix.format != "csr":
        matrix = matrix.tocsr(copy=True)
        matrix.eliminate_zeros()  # from duplicate entries that cancel
    scaling = Equilibration(matrix)
    for _ in range(_PASSES if thoroughly else 0):
        scaling.by_means()
    for _ in range(_PASSES):
        scaling.by_lengths()
    return scaling.rows, scaling.columns
