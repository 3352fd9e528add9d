"""What vertices and edges weigh in a partition.

In a run every edge is the same work, whatever distance or rating it carries. So a graph's weights
count only once `with_weights` has made it a `WeightedGraph`. A hypergraph's always count.
"""

import logging

import numpy as np

from ..arrays import Array
from ..graph import Graph
from ..graph.hypergraph import Hypergraph

_log = logging.getLogger("vertexadmm")
# Whole weights are kept if floats can add them up exactly. Others are scaled to the smaller total.
_EXACT_TOTAL, _SCALED_TOTAL = 2**53, 2**44


class WeightedGraph(Graph):
    """Each of these is None if the file does not give it."""

    #: In the order of `targets`.
    edge_weights: Array | None
    vertex_weights: Array | None
    #: What it costs to send a vertex to another part, as METIS files give it.
    vertex_sizes: Array | None

    @classmethod
    def of(
        cls,
        graph: Graph,
        edge_weights: Array | None,
        vertex_weights: Array | None = None,
        vertex_sizes: Array | None = None,
    ) -> "WeightedGraph":
        """The result shares the graph's arrays. `edge_weights` follow the rows of its edge list."""
        weighted = cls.__new__(cls)
        weighted.__setstate__(graph.__getstate__())
        if edge_weights is not None and graph._input_order is not None:
            edge_weights = edge_weights[graph._input_order]
        weighted.edge_weights = edge_weights
        weighted.vertex_weights, weighted.vertex_sizes = vertex_weights, vertex_sizes
        return weighted


def with_weights(graph: Graph, source: object) -> Graph:
    """The graph with its weights counting. Says which do, and names `source` if some cannot."""
    vertex_data = {} if graph.bipartite else graph.vertex_data
    columns = {
        "edge weights": graph.edge_data.get("weight"),
        "vertex weights": vertex_data.get("weight"),
        "vertex sizes": vertex_data.get("size"),
    }
    usable = {}
    for name, column in columns.items():
        if column is None or (column == 1).all():
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            if column.min() >= 0 and np.isfinite(column.sum(dtype=float)):
                usable[name] = column.astype(float)
            else:
                cause = "some are negative, missing or infinite"
                _log.warning("%s: its %s are ignored, since %s", source, name, cause)
    if "weight2" in vertex_data:
        _log.warning("%s: only the first of each vertex's weights counts", source)
    if not usable:
        return graph
    _log.info("%s: its %s count; --unweighted ignores them", source, " and ".join(usable))
    return WeightedGraph.of(graph, *map(usable.get, columns))


def edge_weights(graph: Graph) -> Array:
    """In the order of `graph.targets`."""
    if isinstance(graph, WeightedGraph) and graph.edge_weights is not None:
        return graph.edge_weights
    return np.ones(len(graph.targets), np.int64)


def vertex_weights(graph: Graph) -> Array:
    """Of both sides, left first. A hypergraph's are those of its left side alone."""
    if isinstance(graph, Hypergraph | WeightedGraph) and graph.vertex_weights is not None:
        return graph.vertex_weights
    return np.ones(sum(graph.sizes), np.int64)


def vertex_sizes(graph: Graph) -> Array:
    if isinstance(graph, WeightedGraph) and graph.vertex_sizes is not None:
        return graph.vertex_sizes
    return np.ones(sum(graph.sizes), np.int64)


def vertex_loads(graph: Graph) -> Array:
    return as_loads(vertex_weights(graph))


def edge_loads(graph: Graph) -> Array:
    """As floats, in the units of `as_integers`. A hypergraph's pins share their vertex's load."""
    if not isinstance(graph, Hypergraph):
        return as_integers(as_loads(edge_weights(graph))).astype(float)
    degrees = np.diff(graph.offsets)
    return np.repeat(as_integers(vertex_loads(graph)) / np.maximum(degrees, 1), degrees)


def as_loads(weights: Array) -> Array:
    """If nothing weighs anything, it is the counts that are balanced."""
    return weights if weights.any() else np.ones_like(weights)


def as_integers(weights: Array) -> Array:
    """Integers in the same proportions."""
    total = weights.sum(dtype=float)
    if total > _EXACT_TOTAL or (weights.dtype.kind == "f" and (weights % 1).any()):
        weights = np.rint(weights / total * _SCALED_TOTAL)
    return weights.astype(np.int64, copy=False)
