"""Small graphs for the partitioners' tests, and their figures counted the slow, plain way."""

from collections import Counter, defaultdict

import numpy as np

import vertexadmm as vx
from vertexadmm.graph.hypergraph import Hypergraph

NAMES = ["bicut", "dbh", "greedy", "grid", "hdrf", "hybrid", "metis", "ne", "random", "ranges"]


def hypergraph_of(hyperedges, vertex_weights, hyperedge_weights=None):
    offsets = np.cumsum([0, *map(len, hyperedges)])
    pins = np.array([pin for hyperedge in hyperedges for pin in hyperedge], int)
    weights = np.ones(len(hyperedges)) if hyperedge_weights is None else hyperedge_weights
    return Hypergraph.from_pins(offsets, pins, np.array(vertex_weights), np.array(weights))


def random_graph(rng):
    """With loops, repeated edges, isolated vertices and hubs."""
    sizes = tuple(map(int, rng.integers(1, 300, rng.integers(1, 3))))
    edges = rng.integers(1, 1500)
    ends = [(size * rng.random(edges) ** 3).astype(int) for size in (sizes[0], sizes[-1])]
    return vx.Graph(*ends, sizes)


def power_law_graph(vertices, edges, seed=0):
    rng = np.random.default_rng(seed)
    fame = rng.permutation(np.arange(1, vertices + 1) ** -0.8)
    sources, targets = rng.choice(vertices, (2, edges), p=fame / fame.sum())
    return vx.Graph(sources, targets, vertices, undirected=True).simplify("first")


def stored_edges(graph):
    """The ends of each of `graph.targets`, with right vertices numbered after the left."""
    shift = graph.bipartite * graph.sizes[0]
    return [
        (v, int(target) + shift)
        for v in range(graph.sizes[0])
        for target in graph.targets[graph.offsets[v] : graph.offsets[v + 1]]
    ]


def holders(edges, edge_parts):
    """For each vertex, the set of parts that have an edge of it."""
    found = defaultdict(set)
    for ends, part in zip(edges, edge_parts, strict=True):
        for end in ends:
            found[end].add(int(part))
    return found


def balance_figures(item_parts, weights, parts):
    loads = Counter()
    for part, weight in zip(item_parts, weights, strict=True):
        loads[part] += weight
    return {
        "part_sizes": [loads[part] for part in range(parts)],
        "imbalance": max(loads.values()) * parts / sum(weights) - 1,
        "empty_parts": parts - len(set(item_parts)),
    }


def edge_cut_figures(edges, weights, homes, sizes):
    foreign = defaultdict(set)
    for u, v in edges:
        if homes[u] != homes[v]:
            foreign[u].add(homes[v])
            foreign[v].add(homes[u])
    return {
        "edge_cut": sum(
            w for (u, v), w in zip(edges, weights, strict=True) if homes[u] != homes[v]
        ),
        "communication_volume": sum(sizes[v] * len(others) for v, others in foreign.items()),
    }
