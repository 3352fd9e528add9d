"""Foresee whether a program is cheap to factor as one block."""

import numpy as np
from scipy import sparse

from ...arrays import Array, Matrix
from ...linalg.ordering import nested_dissection
from ...native.kernel import kernel
from .convex_qp import ConvexQP

# A factor is cheap if it has at most this many entries, or this many for each of the program's.
_FEW_ENTRIES, _GROWTH = 100_000, 8
# Ordering a larger graph takes longer than many iterations.
_MOST_VERTICES = 300_000
# A block multiplies out its inequalities up to this length, and borders its system with the rest.
_SHORT_ROW = 64


def is_cheap_to_factor(program: ConvexQP) -> bool:
    """With its short inequalities multiplied out, as a block does that has no slacks."""
    pattern, (rows, columns) = sparse.csr_array(program.matrix != 0), program.matrix.shape
    budget = max(_FEW_ENTRIES, _GROWTH * (pattern.nnz + program.quadratic.nnz + rows + columns))
    if (rows + columns) ** 2 <= 2 * budget:
        return True
    lengths = np.diff(pattern.indptr).astype(float)
    is_short = (program.row_lower != program.row_upper) & (lengths <= _SHORT_ROW)
    if rows + columns > _MOST_VERTICES or (lengths[is_short] ** 2).sum() > 100 * budget:
        return False
    short, border = pattern[is_short], pattern[~is_short]
    return _entries(short.T @ short + (program.quadratic != 0), border, budget) <= budget


def factor_entries(program: ConvexQP, most: int) -> int:
    """About how many a factor has if all rows border the system. Counting ends above `most`."""
    pattern, (rows, columns) = sparse.csr_array(program.matrix != 0), program.matrix.shape
    if rows + columns > _MOST_VERTICES:
        return most + 1
    if not program.quadratic.nnz and rows**2 <= 2 * _FEW_ENTRIES:
        return int(rows**2 // 2 + pattern.nnz)
    return _entries(program.quadratic != 0, pattern, most)


def _entries(square: Matrix, border: Matrix, most: int) -> int:
    graph = sparse.block_array([[square, border.T], [border, None]], format="csr")
    graph = sparse.csr_array(sparse.triu(graph, 1) + sparse.tril(graph, -1))
    if not 0 < graph.nnz <= 2 * most:
        return int(graph.nnz and most + 1)
    order = nested_dissection(graph)
    earlier = sparse.tril(graph[order][:, order], -1, "csr")
    arrays = (array.astype(np.int64) for array in (earlier.indptr, earlier.indices))
    parents, seen = np.full((2, len(order)), -1, np.int64)
    return _count_entries(*arrays, parents, seen, most)


@kernel
def _count_entries(starts: Array, columns: Array, parents: Array, seen: Array, most: int) -> int:
    """A row of the factor has an entry wherever the elimination tree leads from one of its own."""
    count = 0
    for row in range(len(parents)):
        seen[row] = row
        for entry in range(starts[row], starts[row + 1]):
            vertex = columns[entry]
            while seen[vertex] != row:
                seen[vertex] = row
                count += 1
                if parents[vertex] < 0:
                    parents[vertex] = row
                vertex = parents[vertex]
        if count > most:
            break
    return count
