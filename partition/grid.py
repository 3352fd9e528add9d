"""The grid cut: parts form a grid, and a vertex is confined to the row and the column of its hash.

An edge goes to a random part among those that both its ends allow, so no vertex has more than
rows + columns - 1 copies. The grid is the most nearly square one with exactly that many parts. For
a prime number it is one row, and the method is `random`. From Jain, Liao and Willke, "GraphBuilder:
scalable graph ETL framework", GRADES 2013.
"""

import math

import numpy as np

from vertexadmm import Graph, PartitionProblem
from vertexadmm.extend import Array, each_edge_once, kernel

from .hashing import hashed
from .kernel_random import below, first_state, next_state


@each_edge_once
def grid(graph: Graph, parts: int, seed: int = 0) -> Array:
    """Put each edge where the row and column of one end meet those of the other.

    Args:
        graph: The graph whose edges are placed.
        parts: The number of parts.
        seed: The same seed gives the same partition.

    Returns:
        The part of each edge in `graph.targets`.
    """
    problem, homes = PartitionProblem(graph, parts), hashed(sum(graph.sizes), parts, seed)
    rows = max(count for count in range(1, math.isqrt(parts) + 1) if parts % count == 0)
    edge_parts = np.empty(len(graph.targets), np.uint16)
    state = first_state(np.random.default_rng([seed, 1]))
    _choose(*problem.ends, homes, rows, parts // rows, state, edge_parts)
    return problem.fill(edge_parts, parts)


@kernel
def _choose(
    sources: Array,
    targets: Array,
    homes: Array,
    rows: int,
    columns: int,
    state: int,
    edge_parts: Array,
) -> None:
    for edge in range(len(edge_parts)):
        row, column = divmod(int(homes[sources[edge]]), columns)
        other_row, other_column = divmod(int(homes[targets[edge]]), columns)
        state = next_state(state)
        if row == other_row and column == other_column:
            choice = below(state, rows + columns - 1)
            if choice < columns:
                column = choice
            else:
                row = (row + 1 + choice - columns) % rows
        elif row == other_row:
            column = below(state, columns)
        elif column == other_column:
            row = below(state, rows)
        elif below(state, 2):
            row = other_row
        else:
            column = other_column
        edge_parts[edge] = row * columns + column
