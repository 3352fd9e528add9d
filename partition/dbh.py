"""Degree-based hashing: an edge goes where its end of lower degree is hashed to.

So it is the hubs that get copied. A tie goes to the target. From Xie et al., "Distributed power-law
graph computing: theoretical and empirical analysis", NIPS 2014.
"""

import numpy as np

from vertexadmm import Graph, PartitionProblem
from vertexadmm.extend import Array, each_edge_once

from .hashing import hashed


@each_edge_once
def dbh(graph: Graph, parts: int, seed: int = 0) -> Array:
    """Hash each edge by its end of lower degree.

    Args:
        graph: The graph whose edges are placed.
        parts: The number of parts.
        seed: The same seed gives the same partition.

    Returns:
        The part of each edge in `graph.targets`.
    """
    problem, vertices = PartitionProblem(graph, parts), sum(graph.sizes)
    sources, targets = problem.ends
    degrees = np.bincount(sources, minlength=vertices) + np.bincount(targets, minlength=vertices)
    lower_ends = np.where(degrees[sources] < degrees[targets], sources, targets)
    return problem.fill(hashed(vertices, parts, seed)[lower_ends], parts)
