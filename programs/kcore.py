"""Core numbers, by peeling (Matula and Beck, 1983).

The vertices with the fewest edges left, k, are removed, and then those that this brings down to k
or below. As in igraph, directions do not count, repeated edges do, and a loop counts twice.
"""

from typing import Any

import vertexadmm as vx

REMAINS = -1


class Fields(vx.Program):
    core = vx.VertexField("int32", initial=REMAINS)
    edges_left = vx.CachedGather("int32", beside=core)
    # The k at which a neighbour was last removed.
    neighbours_core = vx.Signal("int32", combine="max", beside=core)
    is_undirected = vx.Parameter(False)
    gathers = scatters = "all"


class CountEdges(Fields):
    """Find each vertex's degree."""

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        return 1 + (self.is_undirected and other == v)  # an undirected loop is met only once

    def apply(self, v: Any, degree: int) -> None:
        self.edges_left[v] = degree
        self.wake(v)


class Peel(Fields):
    """Remove a vertex when its turn comes, and tell the neighbours that remain."""

    priority, bucket_width, until_asleep = "edges_left", 0, True

    def apply(self, v: Any) -> None:
        self.core[v] = max(self.edges_left[v], self.neighbours_core[v])

    def scatter(self, v: Any, edge: Any, other: Any, outcome: None) -> None:
        if self.core[other] == REMAINS:
            self.edges_left.send(other, -1)
            self.neighbours_core.send(other, self.core[v])


class CoreNumbers(Fields):
    """Each vertex's `core`: the largest k such that a subgraph with it has no degree below k."""

    steps = (Peel,)
    extra_steps = (CountEdges,)
    outputs = ("core",)
    refuses = ("sources", "iterations")

    def between(self, run: vx.Run) -> None:
        if run.step is None:
            self.is_undirected = run.undirected
            run.then(CountEdges)
