"""Local clustering coefficients: of the edges that could join a vertex's neighbours, the share
that exist. Neighbours count once, in either direction; loops and repeated edges add nothing.

Each edge is listed at its end of lower degree, so with m edges no list is longer than √(2m).
A vertex counts the edges in its neighbours' lists that lead to another of its neighbours.
"""

from typing import Any

import vertexadmm as vx

NOBODY = -1


def distinct(numbers: Any) -> Any:
    """A sorted list without its repeats, and without NOBODY."""
    count, previous = 0, NOBODY
    for place in range(len(numbers)):
        number = numbers[count] = numbers[place]
        count, previous = count + (number != previous), number
    return numbers[:count]


class Fields(vx.Program):
    neighbours = vx.ListField("vertex")
    higher_targets = vx.ListField("vertex")
    higher_sources = vx.ListField("vertex")
    coefficient = vx.VertexField(float)
    is_undirected = vx.Parameter(False)
    combine, visits_all = "list", True

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        own, theirs = (
            self.degree[v] << 32 | self.number[v],
            self.degree[other] << 32 | self.number[other],
        )
        return self.number[other] if theirs > own else NOBODY


class ListNeighbours(Fields):
    """List each vertex's neighbours, in either direction."""

    gathers = "all"

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        return NOBODY if other == v else self.number[other]

    def apply(self, v: Any, numbers: Any) -> None:
        self.neighbours[v] = distinct(numbers)


class ListTargets(Fields):
    """List the edges that lead to a higher degree."""

    gathers = "out"

    def apply(self, v: Any, numbers: Any) -> None:
        self.higher_targets[v] = distinct(numbers)


class ListSources(Fields):
    """List the edges that come from a higher degree."""

    def apply(self, v: Any, numbers: Any) -> None:
        self.higher_sources[v] = distinct(numbers)


class CountEdges(Fields):
    """Count the edges among each vertex's neighbours."""

    gathers = "all"

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        edges = self.neighbours.count_common(v, self.higher_targets[other])
        edges += (
            edges
            if self.is_undirected
            else self.neighbours.count_common(v, self.higher_sources[other])
        )
        return NOBODY if other == v else self.number[other] << 32 | edges

    def apply(self, v: Any, counts: Any) -> None:
        edges, size = 0, 0
        for count in distinct(counts):  # a neighbour with several edges gave the same each time
            edges, size = edges + (count & 0xFFFFFFFF), size + 1
        self.coefficient[v] = edges / (size * (size - 1)) if size > 1 else 0.0


class Clustering(Fields):
    """The local clustering `coefficient` of each vertex."""

    steps = (ListNeighbours, ListTargets, CountEdges)
    extra_steps = (ListSources,)
    outputs = ("coefficient",)

    def between(self, run: vx.Run) -> None:
        self.is_undirected = run.undirected
        if run.iteration:
            run.stop()
        elif run.step is ListTargets and not run.undirected:
            run.then(ListSources)
