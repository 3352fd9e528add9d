"""PowerLyra's hybrid cut: an edge is hashed by its target, or by its source if the target is a hub.

A hub has more than 100 in-edges. Any other vertex has all its in-edges in one part. From Chen et
al., "PowerLyra: differentiated graph computation and partitioning on skewed graphs", EuroSys 2015.
"""

import numpy as np

from vertexadmm import Graph, PartitionProblem
from vertexadmm.extend import Array, each_edge_once

from .hashing import hashed

_THRESHOLD = 100


@each_edge_once
def hybrid(graph: Graph, parts: int, seed: int = 0) -> Array:
    """Keep the in-edges of each vertex together, but spread those of a hub.

    Args:
        graph: The graph whose edges are placed.
        parts: The number of parts.
        seed: The same seed gives the same partition.

    Returns:
        The part of each edge in `graph.targets`.
    """
    problem = PartitionProblem(graph, parts)
    sources, targets = problem.ends
    hashed_ends = np.where(np.bincount(targets)[targets] > _THRESHOLD, sources, targets)
    return problem.fill(hashed(sum(graph.sizes), parts, seed)[hashed_ends], parts)
