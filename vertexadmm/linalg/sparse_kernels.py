"""Compiled products and solves. A sparse matrix is given as CSR: starts, columns and values."""

import numpy as np

from ..arrays import Array, Matrix
from ..native.kernel import kernel, unsigned


def csr_arrays(rows: Matrix) -> tuple[Array, Array, Array]:
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data.astype(float)


def row_product(starts: Array, columns: Array, values: Array, row: int, vector: Array) -> float:
    total = 0.0
    for entry in range(starts[row], starts[row + 1]):
        total += values[unsigned(entry)] * vector[unsigned(columns[unsigned(entry)])]
    return total


def row_product_and_size(
    starts: Array, columns: Array, values: Array, row: int, vector: Array
) -> tuple[float, float]:
    """The product, and the sum of its terms' magnitudes."""
    total = size = 0.0
    for entry in range(starts[row], starts[row + 1]):
        term = values[unsigned(entry)] * vector[unsigned(columns[unsigned(entry)])]
        total += term
        size += abs(term)
    return total, size


@kernel
def multiply(starts: Array, columns: Array, values: Array, vector: Array, product: Array) -> None:
    for row in range(len(product)):
        product[row] = row_product(starts, columns, values, row, vector)


@kernel
def transfer(factor: Array, source: Array, out_of: Array, target: Array, into: Array) -> None:
    for k in range(len(into)):
        target[unsigned(into[k])] = factor[0] * source[unsigned(out_of[k])]


@kernel
def solve_factored(
    starts: Array,
    columns: Array,
    values: Array,
    upper_starts: Array,
    upper_columns: Array,
    upper_values: Array,
    pivots: Array,
    into: Array,
    out_of: Array,
    scales: Array,
    given: Array,
    work: Array,
    answer: Array,
) -> None:
    """Solve a scaled and permuted LU system. Triangles are strict; L's `pivots` are inverted."""
    for k in range(len(work)):
        work[unsigned(into[k])] = given[k] * scales[k]
    for row in range(len(work)):
        work[row] = (work[row] - row_product(starts, columns, values, row, work)) * pivots[row]
    for row in range(len(work) - 1, -1, -1):
        rest = row_product(upper_starts, upper_columns, upper_values, unsigned(row), work)
        work[unsigned(row)] -= rest
    for k in range(len(work)):
        answer[k] = work[unsigned(out_of[k])] * scales[k]
