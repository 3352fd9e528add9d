"""Small operations on labelled items and sparse rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix
from ..native.kernel import kernel, unsigned


class Entries(NamedTuple):
    rows: Array
    columns: Array
    values: Array


def any_in(labels: Array, mask: Array, count: int) -> Array:
    """For each of `count` labels, whether the mask holds for an item that has it."""
    found = np.zeros(count, bool)
    found[labels[mask]] = True
    return found


def largest_in(labels: Array, values: Array, count: int) -> Array:
    """For each label the largest of its items' values, or 0 if that is more."""
    largest = np.zeros(count)
    np.maximum.at(largest, labels, values)
    return largest


def sums_in(labels: Array, values: Array, count: int) -> Array:
    return np.bincount(labels, values, count).astype(float, copy=False)


def dot(first: Array, second: Array) -> float:
    """Without BLAS, whose threads go on spinning afterwards and keep ours from the cores."""
    return float(np.einsum("i,i", first, second))


def row_numbers(rows: Matrix) -> Array:
    """The row of each entry of a CSR matrix."""
    return np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))


def assembled(parts: Sequence[Entries], shape: tuple[int, int]) -> Matrix:
    """The CSR matrix that is the sum of these entries."""
    if not parts:
        return sparse.csr_array(shape)
    rows, columns, values = (
        parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    )
    joined = sparse.csr_array((values, (rows, columns)), shape, float)
    joined.eliminate_zeros()
    return joined


def csr_views(rows: Matrix) -> tuple[Array, Array, Array]:
    """For kernels: the starts, columns and values of a CSR matrix, copied only if they must be."""
    starts = np.asarray(rows.indptr, np.int32 if rows.nnz < 2**31 else np.int64)
    return starts, np.asarray(rows.indices, np.int32), np.ascontiguousarray(rows.data, float)


def renumbered(rows: Matrix, numbers: Array, width: int) -> Matrix:
    """A CSR matrix with column j moved to `numbers[j]`, and dropped if that is negative."""
    given = csr_views(rows)
    starts, columns, values = map(np.empty_like, given)
    count = _renumber(*given, np.asarray(numbers, np.int32), starts, columns, values)
    return sparse.csr_array((values[:count], columns[:count], starts), (rows.shape[0], width))


@kernel
def _renumber(
    starts: Array,
    columns: Array,
    values: Array,
    numbers: Array,
    new_starts: Array,
    new_columns: Array,
    new_values: Array,
) -> int:
    count = new_starts[0] = 0
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            column = numbers[unsigned(columns[unsigned(entry)])]
            if column >= 0:
                new_columns[unsigned(count)] = column
                new_values[unsigned(count)] = values[unsigned(entry)]
                count += 1
        new_starts[row + 1] = count
    return count


def places_of(chosen: Array, count: int) -> Array:
    """For each of `count` items its place among the chosen, or -1."""
    places = np.full(count, -1)
    places[chosen] = np.arange(len(chosen))
    return places
