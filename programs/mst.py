"""A minimum spanning forest, by Borůvka's method. Directions do not count.

In each round every tree takes the lightest edge that leaves it, which at least halves the number of
trees. Edge numbers break ties, so no cycle forms. One vertex of each tree is its root.
"""

import math
from typing import Any

import vertexadmm as vx

NO_EDGE = 2**31 - 1


class Fields(vx.Program):
    in_forest = vx.EdgeField(bool)
    root = vx.VertexField("vertex")
    chosen = vx.VertexField("int32")
    offers = vx.Messages(float, combine="argmin", size=3)  # a weight, its edge, and the sender
    choice = vx.Messages(int, combine="min")
    new_root = vx.Signal("vertex", combine="min", transitive=True)
    added_weight = vx.Aggregator("sum")

    def init(self, v: Any) -> None:
        self.root[v] = self.number[v]


class Offer(Fields):
    """Each vertex offers its root its lightest edge to another tree."""

    visits_all, empty = True, (math.inf, NO_EDGE)

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        leaves = self.root[other] != self.root[v]
        return (self.weight[edge], self.edge_number[edge]) if leaves else (math.inf, NO_EDGE)

    def combine(self, a: Any, b: Any) -> Any:
        return b if b < a else a

    def apply(self, v: Any, lightest: Any) -> None:
        if lightest[1] != NO_EDGE:
            self.offers.send(self.root[v], (lightest[0], lightest[1], self.number[v]))


class OfferDirected(Offer):
    gathers = "all"


class OfferUndirected(Offer):
    """Out-edges are all there are, and their weights are stored in order."""

    gathers = "out"


class Choose(Fields):
    """A root tells the vertex whose offer was best."""

    def apply(self, v: Any) -> None:
        offer = self.offers[v]
        if offer[2] < math.inf:
            self.choice.send(int(offer[2]), int(offer[1]))


class Connect(Fields):
    """Add the chosen edges, and send the roots' numbers through the whole forest."""

    visits_all = True

    def apply(self, v: Any) -> None:
        self.chosen[v] = min(self.choice[v], NO_EDGE)

    def scatter(self, v: Any, edge: Any, other: Any, outcome: None) -> None:
        number = self.edge_number[edge]
        if (number == self.chosen[v] or number == self.chosen[other]) and not self.is_reverse[edge]:
            self.in_forest[edge] = True
            self.added_weight.add(self.weight[edge])
        if self.in_forest[edge]:
            self.new_root.send(other, self.root[v])


class Merge(Fields):
    def apply(self, v: Any) -> None:
        self.root[v] = self.new_root[v]


class SpanningForest(Fields):
    """Whether each edge is `in_forest`. An undirected edge is marked as it was given, just once."""

    steps = (Choose, Connect, Merge)
    extra_steps = (OfferDirected, OfferUndirected)
    outputs = ("in_forest", "weight")
    refuses = ("sources", "iterations")

    def between(self, run: vx.Run) -> None:
        if run.step is Choose and run.iteration and not run.updates:
            run.stop()
        elif run.step in (None, Merge) and not run.limit:
            run.then(OfferUndirected if run.undirected else OfferDirected)
        added = run.totals["added_weight"] if run.step is Connect else 0.0
        run.report["weight"] = run.report.get("weight", 0.0) + added
