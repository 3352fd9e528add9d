"""Replace rows that an offset makes nearly parallel by orthonormal rows with the same span.

Such rows have entries of nearly one size, as years, timestamps and ones do.

Only rows with the same columns are combined, so the matrix gains no entries. The arithmetic is
compiled here and not left to LAPACK, so that a checkpoint finds the same bits on every machine.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix, items_of, starts_of
from ..native.kernel import kernel
from .sparse_rows import Entries, assembled, csr_views

# The sizes of a row's entries must be within this factor of each other.
_MOST_SPREAD = 2.0
# Combining rows cancels much of them. A new row's *share* is its length over that of its terms.
# A group is changed only if some share is below this.
_NEARLY_PARALLEL = 1e-2
# Below this share a new row would be mostly rounding, so the group stays as it is.
_DEPENDENT = 1e-11
# The most rows in a group, as the work for each entry grows with their number.
_MOST_ROWS = 64
#: Rows with fewer entries are skipped. A large sparse matrix has too many to look through.
LEAST_LENGTH = 5


class Orthonormalised(NamedTuple):
    """`matrix` is `combinations @ original`, and `original` is `inverse @ matrix`."""

    matrix: Matrix
    combinations: Matrix
    inverse: Matrix
    #: The rows that have changed.
    rows: Array


def orthonormalised(matrix: Matrix, may_change: Array) -> Orthonormalised | None:
    """For a CSR matrix with sorted indices, and a mask of its rows. None if no row has changed."""
    members, sizes = _groups(matrix, may_change)
    if not len(sizes):
        return None
    starts, columns, original = csr_views(matrix)
    values, shares = original.copy(), np.ones(len(sizes))
    combinations, inverse = np.zeros((2, int((sizes**2).sum())))
    _orthonormalise(starts, columns, values, members, sizes, combinations, inverse, shares)
    is_changed = (shares > 0) & (shares < _NEARLY_PARALLEL)
    if not is_changed.any():
        return None

    is_member_changed = np.repeat(is_changed, sizes)
    kept = items_of(starts, members[~is_member_changed])
    values[kept] = original[kept]
    changed = sparse.csr_array((values, columns, starts), matrix.shape, copy=True)
    changed.eliminate_zeros()

    # The kernel wrote a square block for each group. Unchanged rows get rows of the identity.
    widths = np.repeat(sizes, sizes)
    rows, is_used = np.repeat(members, widths), np.repeat(is_member_changed, widths)
    partners = members[items_of(starts_of(sizes), np.repeat(np.arange(len(sizes)), sizes))]
    count, changed_rows = matrix.shape[0], members[is_member_changed]
    others = np.delete(np.arange(count), changed_rows)

    def with_identity(squares: Array) -> Matrix:
        own = Entries(rows[is_used], partners[is_used], squares[is_used])
        return assembled([own, Entries(others, others, np.ones(len(others)))], (count, count))

    combinations, inverse = with_identity(combinations), with_identity(inverse)
    return Orthonormalised(changed, combinations, inverse, changed_rows)


def _groups(matrix: Matrix, may_change: Array) -> tuple[Array, Array]:
    """Rows that seem to have the same columns, group after group, and the size of each group."""
    lengths = np.diff(matrix.indptr)
    rows = np.flatnonzero(may_change & (lengths >= LEAST_LENGTH))
    if len(rows) < 2:
        return rows[:0], rows[:0]
    own = abs(matrix[rows])
    least, most = (end.reduceat(own.data, own.indptr[:-1]) for end in (np.minimum, np.maximum))
    is_even, own.data[:] = most <= _MOST_SPREAD * least, 1.0
    # The sum of a random number for each column is a hash of the row's columns.
    rows, hashes = rows[is_even], (own @ np.random.default_rng(0).random(own.shape[1]))[is_even]
    _, firsts, sizes = np.unique(hashes, return_index=True, return_counts=True)
    is_group = (sizes > 1) & (sizes <= np.minimum(lengths[rows[firsts]], _MOST_ROWS))
    members = rows[np.argsort(hashes, kind="stable")]
    return members[np.repeat(is_group, sizes)], sizes[is_group]


@kernel
def _orthonormalise(
    starts: Array,
    columns: Array,
    values: Array,
    members: Array,
    sizes: Array,
    combinations: Array,
    inverse: Array,
    shares: Array,
) -> None:
    """Orthonormalise each group in place, and write its least share and its two square matrices.

    A group whose rows differ in their columns after all is left alone.
    """
    first = corner = 0
    for group in range(len(sizes)):
        size = sizes[group]
        rows, end = members[first : first + size], corner + size * size
        if _have_same_columns(starts, columns, rows):
            squares = combinations[corner:end], inverse[corner:end]
            shares[group] = _gram_schmidt(starts, values, rows, squares[0], squares[1])
        first, corner = first + size, end


def _have_same_columns(starts: Array, columns: Array, rows: Array) -> bool:
    first, length = starts[rows[0]], starts[rows[0] + 1] - starts[rows[0]]
    for row in rows:
        if starts[row + 1] - starts[row] != length:
            return False
        for k in range(length):
            if columns[starts[row] + k] != columns[first + k]:
                return False
    return True


def _gram_schmidt(
    starts: Array, values: Array, rows: Array, combinations: Array, inverse: Array
) -> float:
    """Return the least share, or 0 if the rows are dependent.

    Each row is projected twice, which is enough for any such share (Giraud et al., 2005).
    """
    size, least = len(rows), 1.0
    for i in range(size):
        row = values[starts[rows[i]] : starts[rows[i] + 1]]
        own = combinations[i * size : (i + 1) * size]
        own[i] = 1.0
        for step in range(2 * i):
            j = step % i
            earlier = values[starts[rows[j]] : starts[rows[j] + 1]]
            along = _dot(row, earlier)
            inverse[i * size + j] += along
            for k in range(len(row)):
                row[k] -= along * earlier[k]
            for k in range(size):
                own[k] -= along * combinations[j * size + k]
        length = inverse[i * size + i] = math.sqrt(_dot(row, row))
        terms = 0.0
        for j in range(i + 1):
            old_row = inverse[j * size : (j + 1) * size]  # in the new basis, so of the same length
            terms += abs(own[j]) * math.sqrt(_dot(old_row, old_row))
        if not length > _DEPENDENT * terms:
            return 0.0
        for k in range(len(row)):
            row[k] /= length
        for k in range(size):
            own[k] /= length
        least = min(least, length / terms)
    return least


def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
