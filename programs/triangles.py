"""The triangles at each vertex. Directions, loops and repeated edges do not count.

A vertex counts the edges among its neighbours. Each of those is found from its end of lower degree,
which with m edges has at most √(2m) neighbours of higher degree (Chiba and Nishizeki, 1985).
"""

from typing import Any

import vertexadmm as vx

LOOP, LOWER = -1, 1 << 31


class Fields(vx.Program):
    neighbours = vx.ListField("vertex")  # those of higher degree first
    higher = vx.VertexField("int32")  # how many those are
    triangles = vx.VertexField(int)
    corners = vx.Aggregator("sum")
    gathers, combine, visits_all = "all", "list", True


class ListNeighbours(Fields):
    """List each vertex's distinct neighbours."""

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        number = self.number[other]
        is_lower = self.degree[other] + (number > self.number[v]) <= self.degree[v]
        return LOOP if other == v else number + LOWER * is_lower

    def apply(self, v: Any, codes: Any) -> None:
        count, higher, previous = 0, 0, LOOP
        for code in codes:  # sorted, so repeats are adjacent
            if code != previous:
                codes[count] = code % LOWER
                count, higher, previous = count + 1, higher + (code < LOWER), code
        self.neighbours[v], self.higher[v] = codes[:count], higher


class CountEdges(Fields):
    """Count the edges among each vertex's neighbours."""

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        edges = self.neighbours.count_common(v, self.neighbours[other][: self.higher[other]])
        # With its number, a neighbour that has several edges to v can be counted once.
        return self.number[other] << 32 | edges if edges and other != v else 0

    def apply(self, v: Any, counts: Any) -> None:
        previous = 0
        for count in counts:
            self.triangles[v] += (count & 0xFFFFFFFF) * (count != previous)
            previous = count
        self.corners.add(self.triangles[v])


class Triangles(Fields):
    """The number of `triangles` that each vertex is in."""

    steps = (ListNeighbours, CountEdges)
    outputs = ("triangles",)
    refuses = ("iterations",)

    def between(self, run: vx.Run) -> None:
        run.report["triangles"] = round(run.totals["corners"] / 3)
        if run.iteration:
            run.stop()
