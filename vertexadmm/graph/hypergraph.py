"""A hypergraph as a bipartite graph, and the loads that a partition must balance."""

import numpy as np

from ..arrays import Array
from .adjacency import transpose
from .graph import Graph


class Hypergraph(Graph):
    """Vertices are on the left, hyperedges on the right, and each pin is an edge."""

    vertex_weights: Array
    hyperedge_weights: Array

    @classmethod
    def from_pins(
        cls, offsets: Array, pins: Array, vertex_weights: Array, hyperedge_weights: Array
    ) -> "Hypergraph":
        """Hyperedge `e` holds the vertices `pins[offsets[e]:offsets[e + 1]]`."""
        by_hyperedge = Graph.from_adjacency(offsets, pins, len(vertex_weights))
        starts, hyperedges, _ = transpose(
            by_hyperedge.offsets, by_hyperedge.targets, len(vertex_weights)
        )
        hypergraph = cls.from_adjacency(starts, hyperedges, len(hyperedge_weights))
        assert isinstance(hypergraph, cls)
        hypergraph.vertex_weights = np.asarray(vertex_weights, np.int64)
        hypergraph.hyperedge_weights = np.asarray(hyperedge_weights, np.int64)
        return hypergraph


def source_loads(graph: Graph) -> Array:
    """What each vertex that edges leave adds to its part: its weight, or else its edges."""
    if not isinstance(graph, Hypergraph):
        return np.diff(graph.offsets).astype(np.int64)
    weights = graph.vertex_weights
    return weights if weights.any() else np.ones_like(weights)


def edge_loads(graph: Graph) -> Array:
    """Each source's load, shared out among its edges."""
    degrees = np.diff(graph.offsets)
    return np.repeat(source_loads(graph) / np.maximum(degrees, 1), degrees)


def edge_sources(graph: Graph) -> Array:
    return np.repeat(np.arange(graph.sizes[0], dtype=np.int32), np.diff(graph.offsets))
