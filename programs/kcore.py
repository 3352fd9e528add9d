"""Core numbers, by peeling (Matula and Beck, 1983).

For k = 0, 1, ..., remove the vertices with at most k edges left, and then those that this brings
down to k. As in igraph, directions do not count, repeated edges do, and a loop counts twice.
"""

import math
from typing import Any

import vertexadmm as vx

REMAINS = -1


class Fields(vx.Program):
    core = vx.VertexField("int32", initial=REMAINS)
    edges_left = vx.VertexField("int32")
    edges_lost = vx.Signal("int32", beside=edges_left)
    k = vx.Parameter(0)
    is_undirected = vx.Parameter(False)
    fewest = vx.Aggregator("min")
    gathers = scatters = "all"


class CountEdges(Fields):
    """Find each vertex's degree."""

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        return 1 + (self.is_undirected and other == v)  # an undirected loop is met only once

    def apply(self, v: Any, degree: int) -> None:
        self.edges_left[v] = degree
        self.fewest.add(degree)


class Select(Fields):
    """Wake the vertices with at most k edges left."""

    visits_all = True

    def apply(self, v: Any) -> None:
        remains = self.core[v] == REMAINS
        self.fewest.add(self.edges_left[v] if remains else math.inf)
        self.wake(v, remains & (self.edges_left[v] <= self.k))


class Peel(Fields):
    """Remove such vertices, and tell their neighbours."""

    until_asleep = scatters_if_true = True

    def apply(self, v: Any) -> Any:
        self.edges_left[v] -= self.edges_lost[v]
        is_removed = self.core[v] == REMAINS and self.edges_left[v] <= self.k
        if is_removed:
            self.core[v] = self.k
        return is_removed

    def scatter(self, v: Any, edge: Any, other: Any, is_removed: bool) -> None:
        if self.edges_left[other] > self.k:
            self.edges_lost.send(other, 1)


class CoreNumbers(Fields):
    """Each vertex's `core`: the largest k such that a subgraph with it has no degree below k."""

    steps = (Peel,)
    extra_steps = (CountEdges, Select)
    outputs = ("core",)
    refuses = ("sources", "iterations")

    def between(self, run: vx.Run) -> None:
        self.is_undirected, fewest = run.undirected, run.totals["fewest"]
        if run.step is None:
            run.then(CountEdges)
        elif fewest == math.inf or run.limit:
            run.stop("converged" if fewest == math.inf else str(run.limit))
        elif run.step is not Select or fewest > self.k:
            self.k = self.k + 1 if run.step is Peel else int(fewest)
            run.then(Select)
