"""PageRank (Page et al., 1999), by the power method.

rank(v) = (1 - damping) * restart(v) + damping * the sum of rank(u) / out_degree(u) over u -> v.
A walk restarts at any of the run's sources, or at any vertex if there are none. It also restarts
from a vertex without out-edges, so ranks add up to 1.
"""

from typing import Any

import vertexadmm as vx


class PageRank(vx.Program):
    """The `rank` of each vertex, personalised to the run's `sources` if it has any.

    Attributes:
        damping: The chance of following an edge.
        tolerance: Stop once an iteration changes the ranks by less than this in sum.
    """

    rank = vx.VertexField(float)
    share = vx.VertexField(float)  # what each out-edge carries
    damping = vx.Parameter(0.85)
    tolerance = vx.Parameter(1e-10)  # on the summed change of an iteration
    base = vx.Parameter(0.0)
    sunk = vx.Aggregator("sum")
    change = vx.Aggregator("sum")
    visits_all = True
    outputs = ("rank",)
    default_max_iter = 100_000

    def init(self, v: Any) -> None:
        self.set_rank(v, self.restarts_at(v) / (self.source_count or self.vertex_count))

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        return self.share[other]

    def apply(self, v: Any, total: float) -> None:
        self.set_rank(v, self.base * self.restarts_at(v) + self.damping * total)

    def restarts_at(self, v: Any) -> Any:
        return self.source_count == 0 or self.is_source[v]

    def outflow(self, v: Any) -> Any:
        return self.out_degree[v]

    def set_rank(self, v: Any, rank: float) -> None:
        self.change.add(abs(rank - self.rank[v]))
        self.sunk.add(rank * (self.outflow(v) == 0))
        self.rank[v] = rank
        self.share[v] = rank / (self.outflow(v) or 1)

    def between(self, run: vx.Run) -> None:
        spread = 1 - self.damping + self.damping * run.totals["sunk"]
        self.base = spread / (run.source_count or self.vertex_count or 1)
        run.report["change"] = run.totals["change"]
        if run.totals["change"] < self.tolerance:
            run.stop()


class Weighted(PageRank):
    out_weight = vx.VertexField(float)

    def outflow(self, v: Any) -> Any:
        return self.out_weight[v]


class AddWeights(Weighted):
    """Add up the weights that leave each vertex."""

    gathers = "out"

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        if self.weight[edge] and not 1e-290 < self.weight[edge] < 1e290:
            raise ValueError("PageRank needs weights that are 0, or between 1e-290 and 1e290")
        return self.weight[edge]

    def apply(self, v: Any, total: float) -> None:
        self.out_weight[v] = total
        self.rank[v] = 0.0
        self.init(v)


class WeightedPageRank(Weighted):
    """`PageRank` in which a walk takes an edge in proportion to its weight."""

    extra_steps = (AddWeights,)

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        return self.weight[edge] * self.share[other]

    def between(self, run: vx.Run) -> None:
        if run.step is None:
            run.then(AddWeights)
        else:
            super().between(run)
