"""Cut the engine's locality order into stretches of equal load.

The engine needs that order anyway, so this costs two passes over the vertices. All out-edges of a
vertex stay together, which leaves subproblems uncut. Only a general graph's largest hubs are split.
"""

import numpy as np

from vertexadmm import Graph
from vertexadmm.arrays import Array
from vertexadmm.balance import DEFAULT_IMBALANCE
from vertexadmm.hypergraph import Hypergraph, source_loads
from vertexadmm.native.kernel import kernel

# A vertex with fewer edges stays whole even on a graph so small that this upsets the balance.
_SMALLEST_HUB = 64


def ranges(graph: Graph, parts: int, imbalance: float = DEFAULT_IMBALANCE) -> Array:
    places, edges = graph._locality.anchors, len(graph.targets)
    load_sums = graph.offsets
    if isinstance(graph, Hypergraph):
        load_sums = np.concatenate([[0], np.cumsum(source_loads(graph))])
    cursors = np.zeros(graph.sizes[-1] + 1, load_sums.dtype)
    hub = edges if graph.bipartite else max(int(min(imbalance, 1) * edges / parts), _SMALLEST_HUB)
    edge_parts = np.empty(edges, np.uint16)
    _deal(graph.offsets, load_sums, places, parts, hub, cursors, edge_parts)
    return edge_parts


@kernel
def _deal(
    offsets: Array,
    load_sums: Array,
    places: Array,
    parts: int,
    hub: int,
    cursors: Array,
    edge_parts: Array,
) -> None:
    """A place's cursor is the load that comes before its next vertex."""
    for v in range(len(places)):
        cursors[places[v] + 1] += load_sums[v + 1] - load_sums[v]
    for place in range(1, len(cursors)):
        cursors[place] += cursors[place - 1]
    scale = parts / load_sums[-1]
    for v in range(len(places)):
        load, before = load_sums[v + 1] - load_sums[v], cursors[places[v]]
        cursors[places[v]] = before + load
        first, last = offsets[v], offsets[v + 1]
        if last - first > hub:
            for edge in range(first, last):
                edge_parts[edge] = min(int((before + edge - first + 0.5) * scale), parts - 1)
        else:
            part = min(int((before + load / 2) * scale), parts - 1)
            for edge in range(first, last):
                edge_parts[edge] = part
