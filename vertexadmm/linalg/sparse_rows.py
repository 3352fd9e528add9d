"""Small operations on labelled items and sparse rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix, as_floats, count_items
from ..native.kernel import kernel, unsigned
from ..native.parallel import over_blocks, over_lists
from ..native.primitives import prefetch
from .sparse_kernels import row_product, row_product_and_size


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
    rows, columns, values = zip(*parts, strict=True)
    index = np.int32 if max(shape) < 2**31 else np.int64  # scipy keeps the type that it is given
    places = [np.concatenate(own, dtype=index, casting="unsafe") for own in (rows, columns)]
    joined = sparse.csr_array(
        (values[0] if len(values) == 1 else np.concatenate(values), places), shape, float
    )
    joined.eliminate_zeros()
    return joined


def csr_views(rows: Matrix) -> tuple[Array, Array, Array]:
    """For kernels: the starts, columns and values of a matrix as CSR, copied if they must be."""
    rows = rows if getattr(rows, "format", None) == "csr" else sparse.csr_array(rows)
    starts = np.ascontiguousarray(rows.indptr, np.int32 if rows.nnz < 2**31 else np.int64)
    columns = np.ascontiguousarray(rows.indices, np.int32)
    return starts, columns, np.ascontiguousarray(rows.data, float)


def product_and_size(
    matrix: Matrix, vector: Array, out: Array | None = None
) -> tuple[Array, Array]:
    """`matrix @ vector` and `abs(matrix) @ abs(vector)` for a CSR matrix, as the rows of `out`."""
    product, size = np.empty((2, matrix.shape[0])) if out is None else out
    vector = as_floats(vector, matrix.shape[1])
    over_lists(_product_and_size, *csr_views(matrix), vector, product, size)
    return product, size


@kernel
def _product_and_size(
    start: int,
    stop: int,
    starts: Array,
    columns: Array,
    values: Array,
    vector: Array,
    product: Array,
    size: Array,
) -> None:
    for row in range(start, stop):
        product[row], size[row] = row_product_and_size(starts, columns, values, row, vector)


def quadratic_value(quadratic: Matrix, linear: Array, x: Array) -> float:
    """`x @ quadratic @ x / 2 + linear @ x`, for a CSR matrix."""
    given = (*csr_views(quadratic), *(as_floats(own, quadratic.shape[0]) for own in (linear, x)))
    return float(over_blocks(_quadratic_value, quadratic.shape[0], 1, *given).sum())


@kernel
def _quadratic_value(
    start: int,
    stop: int,
    starts: Array,
    columns: Array,
    values: Array,
    linear: Array,
    x: Array,
    value: Array,
) -> None:
    total = 0.0
    for j in range(start, stop):
        total += (linear[j] + row_product(starts, columns, values, j, x) / 2) * x[j]
    value[0] = total


def renumbered(matrix: Matrix, numbers: Array, width: int, rows: Array | None = None) -> Matrix:
    """A CSR matrix with column j moved to `numbers[j]`, and dropped if that is negative.

    It has only these `rows`, if any are given.
    """
    given = starts, _, _ = csr_views(matrix)
    rows = np.arange(matrix.shape[0]) if rows is None else rows
    rows, numbers = np.ascontiguousarray(rows, np.int32), np.ascontiguousarray(numbers, np.int32)
    most, new_starts = count_items(starts, rows), np.empty(len(rows) + 1, starts.dtype)
    columns, values = np.empty(most, np.int32), np.empty(most)
    count = _renumber(*given, rows, numbers, new_starts, columns, values)
    for array in columns, values:
        array.resize(count, refcheck=False)  # in place, where scipy would copy a short slice
    return sparse.csr_array((values, columns, new_starts), (len(rows), width))


@kernel
def _renumber(
    starts: Array,
    columns: Array,
    values: Array,
    rows: Array,
    numbers: Array,
    new_starts: Array,
    new_columns: Array,
    new_values: Array,
) -> int:
    count = new_starts[0] = 0
    for place in range(len(rows)):
        prefetch(starts, rows[min(place + 32, len(rows) - 1)])
        ahead = starts[unsigned(rows[min(place + 16, len(rows) - 1)])]
        prefetch(columns, ahead)
        prefetch(values, ahead)
        entry, stop = starts[unsigned(rows[place])], starts[unsigned(rows[place] + 1)]
        while entry < stop:
            column = numbers[unsigned(columns[unsigned(entry)])]
            if column >= 0:
                new_columns[unsigned(count)] = column
                new_values[unsigned(count)] = values[unsigned(entry)]
                count += 1
            entry += 1
        new_starts[place + 1] = count
    return count


def distinct(keys: Array) -> tuple[Array, Array]:
    """Where each key first occurs, from the least up, and the number of each item's key."""
    if (keys[1:] < keys[:-1]).any():
        return np.unique(keys, return_index=True, return_inverse=True)[1:]
    is_first = np.ones(len(keys), bool)  # as they are in order, no sort is needed
    np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
    numbers = np.cumsum(is_first)
    numbers -= 1
    return np.flatnonzero(is_first), numbers


def places_of(chosen: Array, count: int, dtype: type = np.int64) -> Array:
    """For each of `count` items its place among the chosen, or -1."""
    places: Array = np.full(count, -1, dtype)
    places[chosen] = np.arange(len(chosen), dtype=dtype)
    return places
