"""Cut the engine's locality order into ranges of equal load.

With the sources sorted by that order, a source goes to the part

    floor(parts * (the load before it + half its own) / the total load)

The engine needs that order anyway, so this costs a few passes over the vertices. All out-edges of
a vertex stay together, which leaves subproblems uncut. Only a general graph's top hubs are split.
"""

import numpy as np

from vertexadmm import Graph, PartitionProblem
from vertexadmm.extend import Array, defaults, kernel, unsigned

# A vertex with fewer edges stays whole even on a graph so small that this upsets the balance.
_SMALLEST_HUB = 64
_SHORT = 8


def ranges(
    graph: Graph,
    parts: int,
    imbalance: float = defaults.IMBALANCE,
    *,
    objective: str = "replication",
) -> Array:
    """Give each part a range of the engine's vertex order.

    Args:
        graph: The graph whose edges are placed.
        parts: The number of parts.
        imbalance: How far above the mean a part's load may be, as a share of the mean.
        objective: With "edge-cut" it is the vertices that are placed.

    Returns:
        The part of each edge in `graph.targets`, or of each vertex.
    """
    problem, edges = PartitionProblem(graph, parts, imbalance, objective), len(graph.targets)
    places, load_sums = problem.locality, problem.load_offsets
    if not edges:
        places = np.zeros_like(places)
    cursors = np.zeros(graph.sizes[-1] + 2, load_sums.dtype)
    earlier = np.empty(len(places), load_sums.dtype)
    _sum_earlier_loads(load_sums, places, cursors, earlier)
    if objective == "edge-cut":
        middles = (earlier + np.diff(load_sums) / 2) * (parts / load_sums[-1])
        return problem.fill(np.minimum(middles, parts - 1).astype(np.uint16), parts)
    hub = edges if graph.bipartite else max(int(min(imbalance, 1) * edges / parts), _SMALLEST_HUB)
    edge_parts, is_used = np.empty(edges, np.uint16), np.zeros(parts, np.uint8)
    _assign(graph.offsets, load_sums, earlier, hub, edge_parts, is_used)
    return edge_parts if is_used.all() else _filled(graph, edge_parts, parts)


def _filled(graph: Graph, edge_parts: Array, parts: int) -> Array:
    """Give each empty part a source with its edges, or a piece of a hub that is split already."""
    is_first = np.append(True, edge_parts[1:] != edge_parts[:-1])
    is_first[graph.offsets[:-1][np.diff(graph.offsets) > 0]] = True
    lengths = np.diff(np.flatnonzero(is_first), append=len(edge_parts))
    return np.repeat(PartitionProblem.fill(edge_parts[is_first], parts, lengths), lengths)


@kernel
def _sum_earlier_loads(load_sums: Array, places: Array, cursors: Array, earlier: Array) -> None:
    """Find the load that comes before each vertex, when they are sorted by place."""
    for v in range(len(places)):
        place = unsigned(places[v] + 1)
        earlier[v] = cursors[place]
        cursors[place] += load_sums[v + 1] - load_sums[v]
    total = 0
    for place in range(len(cursors)):
        total += cursors[place]
        cursors[place] = total
    for v in range(len(places)):
        earlier[v] += cursors[unsigned(places[v])]


@kernel
def _assign(
    offsets: Array, load_sums: Array, earlier: Array, hub: int, edge_parts: Array, is_used: Array
) -> None:
    parts = len(is_used)
    scale = parts / load_sums[-1]
    for v in range(len(earlier)):
        first, last = unsigned(offsets[v]), unsigned(offsets[v + 1])
        load = load_sums[v + 1] - load_sums[v]
        part = min(int((earlier[v] + load / 2) * scale), parts - 1)
        is_used[unsigned(part)] |= 0 < last - first <= hub
        if last - first > hub:
            share = load / (last - first)
            for edge in range(first, last):
                part = min(int((earlier[v] + (edge - first + 0.5) * share) * scale), parts - 1)
                edge_parts[edge], is_used[part] = part, 1
        elif last - first <= _SHORT and first + _SHORT <= len(edge_parts):
            # A fixed length spares a mispredicted branch. Later vertices overwrite the excess.
            for step in range(_SHORT):
                edge_parts[first + step] = part
        else:
            for edge in range(first, last):
                edge_parts[edge] = part
