"""High-Degree Replicated First, with λ = 1 and the degrees seen so far.

The edge (u, v) goes to the part, among those with room, that has the highest

    λ (heaviest - load) / (1 + heaviest - lightest) + g(u) + g(v)

where g(u) = 2 - d(u) / (d(u) + d(v)) if the part holds u, and is 0 if not. From Petroni et al.,
"HDRF: stream-based partitioning for power-law graphs", CIKM 2015.
"""

from vertexadmm import Graph, PartitionProblem
from vertexadmm.extend import Array, defaults, each_edge_once


@each_edge_once
def hdrf(graph: Graph, parts: int, seed: int = 0, imbalance: float = defaults.IMBALANCE) -> Array:
    """Place the edges one at a time, copying the ends of high degree first.

    Args:
        graph: The graph whose edges are placed.
        parts: The number of parts.
        seed: The same seed gives the same partition.
        imbalance: How far above the mean a part's load may be, as a share of the mean.

    Returns:
        The part of each edge in `graph.targets`.
    """
    problem = PartitionProblem(graph, parts, imbalance)
    return problem.fill(problem.stream(seed=seed), parts)
