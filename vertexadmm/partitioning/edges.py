"""A graph's edges as a partition counts them. An undirected edge is stored twice, and is one."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from ..arrays import Array, inverse, starts_of
from ..graph import Graph
from .weights import WeightedGraph

Method = TypeVar("Method", bound=Callable[..., Array])


def each_edge_once(partitioner: Method) -> Method:
    """Decorate a partitioner, so that both directions of an undirected edge go to one part.

    Args:
        partitioner: In place of an undirected graph, it is given a directed one with each edge as
            the input had it. A call with the keyword `objective="edge-cut"` is passed on as it is.
    """

    @functools.wraps(partitioner)
    def place(graph: Graph, *arguments: Any, **options: Any) -> Array:
        if not graph.undirected or options.get("objective") == "edge-cut":
            return partitioner(graph, *arguments, **options)
        directed, places = one_way(graph)
        edge_parts: Array = np.asarray(partitioner(directed, *arguments, **options))[places]
        return edge_parts

    return cast(Method, place)


def one_way(graph: Graph) -> tuple[Graph, Array]:
    """An undirected graph without the reverses, and the edge there of each of `graph.targets`."""
    given = given_edges(graph)
    is_given = given == np.arange(len(given))
    earlier = starts_of(is_given)
    directed = Graph.from_adjacency(earlier[graph.offsets], graph.targets[is_given])
    if isinstance(graph, WeightedGraph):
        weights = None if graph.edge_weights is None else graph.edge_weights[is_given]
        directed = WeightedGraph.of(directed, weights, graph.vertex_weights, graph.vertex_sizes)
    return directed, earlier[given]


def given_edges(graph: Graph) -> Array:
    """For each of `graph.targets`, its own place, or that of the edge whose reverse it is."""
    given = np.arange(len(graph.targets), dtype=np.int32)
    if graph.undirected:
        # The edge list has the input's rows, and then the reverses of those that are no loops.
        places, count = _places_of_rows(graph), edge_count(graph)
        forward = places[:count]
        given[places[count:]] = forward[edge_ends(graph)[0][forward] != graph.targets[forward]]
    return given


def edge_rows(graph: Graph) -> Array:
    """The places in `graph.targets` of the edges that the input gave, in the input's order."""
    return _places_of_rows(graph)[: edge_count(graph)]


def edge_count(graph: Graph) -> int:
    if not graph.undirected:
        return len(graph.targets)
    return int(np.count_nonzero(edge_ends(graph)[0] <= graph.targets))


def edge_ends(graph: Graph) -> tuple[Array, Array]:
    """In the order of `graph.targets`. Right vertices are numbered after the left ones."""
    sources = np.repeat(np.arange(graph.sizes[0], dtype=np.int32), np.diff(graph.offsets))
    return sources, graph.targets + graph.sizes[0] if graph.bipartite else graph.targets


def joined_sides(graph: Graph) -> Graph:
    """A bipartite graph as an undirected one, left vertices first, without its ids."""
    general = Graph(*edge_ends(graph), sum(graph.sizes), undirected=True)
    if isinstance(graph, WeightedGraph) and graph.edge_weights is not None:
        return WeightedGraph.of(general, np.tile(graph.edge_weights, 2))
    return general


def _places_of_rows(graph: Graph) -> Array:
    order = graph._input_order
    return np.arange(len(graph.targets), dtype=np.int32) if order is None else inverse(order)
