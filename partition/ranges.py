"""The default: cut the engine's locality order into stretches of equal load.

The engine needs that order anyway, so this costs one pass over the vertices. All out-edges of a
vertex stay together, which leaves subproblems uncut.
"""

import numpy as np

from vertexadmm import Graph
from vertexadmm.arrays import Array, take
from vertexadmm.native.kernel import kernel


def ranges(graph: Graph, parts: int) -> Array:
    places = graph._locality.anchors
    loads = np.zeros(graph.sizes[-1], np.int32)
    _add_loads(graph.offsets, places, loads)
    middles = np.cumsum(loads) - loads / 2
    stretches = np.minimum(middles * (parts / len(graph.targets)), parts - 1).astype(np.int32)
    edge_parts = np.empty(len(graph.targets), np.uint16)
    _spread_over_edges(graph.offsets, take(stretches, places), edge_parts)
    return edge_parts


@kernel
def _add_loads(offsets: Array, places: Array, loads: Array) -> None:
    for v in range(len(places)):
        loads[places[v]] += offsets[v + 1] - offsets[v]


@kernel
def _spread_over_edges(offsets: Array, source_parts: Array, edge_parts: Array) -> None:
    for v in range(len(source_parts)):
        for edge in range(offsets[v], offsets[v + 1]):
            edge_parts[edge] = source_parts[v]
