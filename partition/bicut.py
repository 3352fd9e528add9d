"""BiCut: every source goes to a part by chance, and takes its edges along.

So the left side of a bipartite graph has no mirrors. From Chen et al., "Bipartite-oriented
distributed graph partitioning for big learning", APSys 2014.
"""

import numpy as np

from vertexadmm import Graph, PartitionProblem
from vertexadmm.extend import Array, each_edge_once

from .hashing import hashed


@each_edge_once
def bicut(graph: Graph, parts: int, seed: int = 0) -> Array:
    """Put each source, with all its edges, in a random part.

    Args:
        graph: The graph whose edges are placed.
        parts: The number of parts.
        seed: The same seed gives the same partition.

    Returns:
        The part of each edge in `graph.targets`.
    """
    degrees = np.diff(graph.offsets)
    source_parts, degrees = hashed(len(degrees), parts, seed)[degrees > 0], degrees[degrees > 0]
    return np.repeat(PartitionProblem.fill(source_parts, parts, degrees), degrees)
