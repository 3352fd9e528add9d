"""Local clustering coefficients: of the edges that could join a vertex's neighbours, the share
that exist. Neighbours count once, in either direction; loops and repeated edges add nothing.

Each edge is listed at its end of lower degree, so with m edges no list is longer than √(2m).
A vertex counts the edges in its neighbours' lists that lead to another of its neighbours.
"""

from typing import Any

import vertexadmm as vx

LOOP = -1


def higher_first(codes: Any) -> tuple[Any, int]:
    """From sorted codes, in place: the distinct neighbours, and how many higher ones lead them."""
    count, higher, previous = 0, 0, LOOP
    for code in codes:
        if code != previous:
            codes[count], codes[higher] = codes[higher], code >> 1
            count, higher, previous = count + 1, higher + (code & 1), code
    return codes[:count], higher


class Fields(vx.Program):
    neighbours = vx.ListField("vertex")
    higher = vx.VertexField("int32")
    # Only a directed graph needs these two.
    higher_targets = vx.ListField("vertex")
    higher_sources = vx.ListField("vertex")
    coefficient = vx.VertexField(float)
    is_undirected = vx.Parameter(False)
    combine, visits_all = "list", True

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        """A neighbour's code: twice its number, plus 1 if it is higher. Numbers break ties."""
        number = self.number[other]
        is_higher = self.degree[other] + (number > self.number[v]) > self.degree[v]
        return LOOP if other == v else 2 * number + is_higher


class ListNeighbours(Fields):
    """List each vertex's neighbours, in either direction."""

    gathers = "all"

    def apply(self, v: Any, codes: Any) -> None:
        self.neighbours[v], self.higher[v] = higher_first(codes)


class ListTargets(Fields):
    """List the edges that lead to a higher degree."""

    gathers = "out"

    def apply(self, v: Any, codes: Any) -> None:
        targets, higher = higher_first(codes)
        self.higher_targets[v] = targets[:higher]


class ListSources(Fields):
    """List the edges that come from a higher degree."""

    gathers = "in"

    def apply(self, v: Any, codes: Any) -> None:
        sources, higher = higher_first(codes)
        self.higher_sources[v] = sources[:higher]


class CountEdges(Fields):
    """Count the edges among each vertex's neighbours."""

    gathers = "all"

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        if self.is_undirected:
            edges = 2 * self.neighbours.count_common(
                v, self.neighbours[other][: self.higher[other]]
            )
        else:
            edges = self.neighbours.count_common(v, self.higher_targets[other])
            edges += self.neighbours.count_common(v, self.higher_sources[other])
        # With its number, a neighbour that has several edges to v can be counted once.
        return self.number[other] << 32 | edges * (other != v)

    def apply(self, v: Any, counts: Any) -> None:
        edges, previous, size = 0, 0, len(self.neighbours[v])
        for count in counts:
            edges, previous = edges + (count & 0xFFFFFFFF) * (count != previous), count
        self.coefficient[v] = edges / (size * (size - 1)) if size > 1 else 0.0


class Clustering(Fields):
    """The local clustering `coefficient` of each vertex."""

    steps = (ListNeighbours, CountEdges)
    extra_steps = (ListTargets, ListSources)
    outputs = ("coefficient",)

    def between(self, run: vx.Run) -> None:
        self.is_undirected = run.undirected
        if run.iteration:
            run.stop()
        elif not run.undirected and run.step in (ListNeighbours, ListTargets):
            run.then(ListTargets if run.step is ListNeighbours else ListSources)
