"""Ask a partitioner where the edges go, and check its answer."""

from collections.abc import Callable

import numpy as np

from . import plugins
from .arrays import Array
from .errors import InputError
from .graph import Graph

#: Given a graph and a number of parts, returns the part of each edge in `graph.targets`.
Partitioner = Callable[[Graph, int], Array]


def place_edges(graph: Graph, parts: int, partitioner: str | Partitioner) -> Array:
    method = (
        plugins.load("partitioner", partitioner) if isinstance(partitioner, str) else partitioner
    )
    edges = len(graph.targets)
    if parts == 1 or edges == 0:
        return np.zeros(edges, np.uint16)
    placed = np.asarray(method(graph, parts))
    fits = placed.shape == (edges,) and placed.dtype.kind in "iu"
    if not fits or placed.min() < 0 or placed.max() >= parts:
        raise InputError(f"the partitioner must give each of {edges} edges a part below {parts}")
    return np.ascontiguousarray(placed, np.uint16)
