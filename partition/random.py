"""The random vertex cut of PowerGraph (OSDI 2012): every edge goes to a part by chance.

With k parts, a vertex of degree d has k (1 - (1 - 1/k)^d) copies on average.
"""

from vertexadmm import Graph, PartitionProblem
from vertexadmm.extend import Array, each_edge_once

from .hashing import hashed


@each_edge_once
def random(graph: Graph, parts: int, seed: int = 0, *, objective: str = "replication") -> Array:
    """Put each edge in a random part.

    Args:
        graph: The graph whose edges are placed.
        parts: The number of parts.
        seed: The same seed gives the same partition.
        objective: With "edge-cut" it is the vertices that are placed.

    Returns:
        The part of each edge in `graph.targets`, or of each vertex.
    """
    count = graph.sizes[0] if objective == "edge-cut" else len(graph.targets)
    return PartitionProblem.fill(hashed(count, parts, seed), parts)
