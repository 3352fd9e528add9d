"""An order of elimination that keeps a large symmetric matrix's factors sparse."""

import functools

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix


def nested_dissection(symmetric: Matrix) -> Array:
    """By METIS. The last answer is remembered, as a solver factors one pattern many times."""
    upper = sparse.triu(symmetric != 0, 1, "csr")
    graph = sparse.csr_array(upper + upper.T)
    if not graph.nnz:
        return np.arange(graph.shape[0])
    return _order(*(array.astype(np.int64).tobytes() for array in (graph.indptr, graph.indices)))


@functools.lru_cache(1)
def _order(starts: bytes, neighbours: bytes) -> Array:
    import pymetis

    arrays = (np.frombuffer(array, np.int64).copy() for array in (starts, neighbours))
    return np.array(pymetis.nested_dissection(pymetis.CSRAdjacency(*arrays))[0])
