"""The greedy vertex cut of PowerGraph (OSDI 2012), by the four rules in Miao et al. (2013).

An edge goes to the lightest part among
1. those that hold both its ends;
2. if there is none and both ends are placed, those of the end with more edges still to place;
3. if only one end is placed, those of that end;
4. if neither is, all parts.

A full part is passed over: the rules alone would put a star, and much else, in a single part.
"""

from vertexadmm import Graph, PartitionProblem
from vertexadmm.extend import Array, defaults, each_edge_once


@each_edge_once
def greedy(graph: Graph, parts: int, seed: int = 0, imbalance: float = defaults.IMBALANCE) -> Array:
    """Place the edges one at a time, where their ends already are.

    Args:
        graph: The graph whose edges are placed.
        parts: The number of parts.
        seed: The same seed gives the same partition.
        imbalance: How far above the mean a part's load may be, as a share of the mean.

    Returns:
        The part of each edge in `graph.targets`.
    """
    problem = PartitionProblem(graph, parts, imbalance)
    return problem.fill(problem.stream(_score, seed=seed, remaining=True), parts)


def _score(
    has_source: bool,
    has_target: bool,
    source_degree: int,
    target_degree: int,
    load: float,
    lightest: float,
    heaviest: float,
) -> tuple[int, float]:
    """The end with more edges to place counts 2, and the other 1. Then the lighter part wins."""
    source_worth = 2 if source_degree >= target_degree else 1
    return has_source * source_worth + has_target * (3 - source_worth), -load
