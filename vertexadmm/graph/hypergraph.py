"""A hypergraph as a bipartite graph."""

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
