"""Neighbourhood expansion (NE): grow one part after another, outwards from a random vertex.

A part has a boundary, and holds every free edge between two vertices of it. At each step the
boundary vertex with the fewest free edges brings all its neighbours in. If no boundary vertex has a
free edge, a random vertex does. A part is closed once it has an even share of what was left. From
Zhang et al., "Graph edge partitioning via neighborhood heuristic", KDD 2017.
"""

import numpy as np

from vertexadmm import Graph, PartitionProblem
from vertexadmm.extend import Array, each_edge_once, kernel, unsigned

from . import heap
from .netlist import incidence

_FREE = -1


@each_edge_once
def ne(graph: Graph, parts: int, seed: int = 0) -> Array:
    """Grow each part around the vertices that bring in the fewest new ones.

    Args:
        graph: The graph whose edges are placed.
        parts: The number of parts.
        seed: The same seed gives the same partition.

    Returns:
        The part of each edge in `graph.targets`.
    """
    problem, vertices = PartitionProblem(graph, parts), sum(graph.sizes)
    sources, targets = problem.ends
    starts, edges = incidence(sources, targets, vertices)
    neighbours = (sources ^ targets)[edges]
    neighbours ^= np.repeat(np.arange(vertices, dtype=np.int32), np.diff(starts))
    order = np.random.default_rng(seed).permutation(vertices)
    # A key is -(free edges * vertices + the place in that order), so ties go to the earlier.
    keys = -np.diff(starts).astype(np.int64) * vertices
    keys[order] -= np.arange(vertices)
    lists = starts, starts[1:].copy(), edges, neighbours
    queue = np.zeros(vertices + 1, np.int32), np.zeros(vertices, np.int32), keys
    boundaries, edge_parts = (
        np.full(vertices, _FREE, np.int32),
        np.full(len(sources), _FREE, np.int32),
    )
    _expand(parts, order, problem.edge_loads, *lists, *queue, boundaries, edge_parts)
    edge_parts[edge_parts == _FREE] = parts - 1
    return problem.fill(edge_parts.astype(np.uint16), parts)


@kernel
def _expand(
    parts: int,
    order: Array,
    loads: Array,
    starts: Array,
    stops: Array,
    edges: Array,
    neighbours: Array,
    queue: Array,
    places: Array,
    keys: Array,
    boundaries: Array,
    edge_parts: Array,
) -> None:
    """Fill all parts but the last. `boundaries[v]` is the latest part whose boundary has `v`."""
    vertices, next_seed, unplaced = len(order), 0, loads.sum()
    for part in range(parts - 1):
        share = unplaced / (parts - part)
        room, place, stop = share, 0, 0
        heap.clear(queue, places)
        while room > 0:
            if place < stop:  # the next neighbour of the vertex that is being expanded
                v, is_free = neighbours[place], edge_parts[edges[place]] == _FREE
                place += 1
                if not is_free:
                    continue
            elif queue[0]:
                v = heap.pop(queue, places, keys)
                place, stop = starts[v], stops[v]
                continue
            else:
                while next_seed < vertices and keys[order[next_seed]] > -vertices:
                    next_seed += 1
                if next_seed == vertices:
                    return
                v = order[next_seed]
            boundaries[v], kept = part, starts[v]
            for entry in range(starts[v], stops[v]):
                edge, other = unsigned(edges[entry]), unsigned(neighbours[entry])
                if edge_parts[edge] != _FREE:
                    continue  # dropped from the list, so that hubs get quicker to scan
                if boundaries[other] == part and room > 0:
                    edge_parts[edge] = part
                    room -= loads[edge]
                    keys[v] += vertices
                    heap.change_key(queue, places, keys, other, vertices)
                else:
                    edges[kept], neighbours[kept] = edge, other
                    kept += 1
            stops[v] = kept
            if kept > starts[v]:
                heap.push(queue, places, keys, v)
        unplaced -= share - room
