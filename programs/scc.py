"""Strongly connected components, by searching forward and backward (Fleischer et al., 2000).

The vertices are divided into parts that no component crosses, and only edges within a part count.
In each round:

1. The pivots' labels spread forward, and then backward. A vertex keeps the least that arrives.
2. A vertex with the same label both ways is in that pivot's component. The others are divided by
   their two labels.
3. Vertices that no edge leads to are trimmed, one after another. Each is a component by itself.

The first round has one pivot, of high degree, which finds any giant component. After that every
vertex is a pivot with a random label, so that parts shrink quickly (Blelloch et al., 2016).
"""

from typing import Any

import numpy as np

import vertexadmm as vx

# The low bits of a label are its pivot's number.
BITS, NUMBER_MASK, NO_LABEL = 31, 2**31 - 1, 2**63 - 1


class Fields(vx.Program):
    # Once the component is found, this is -1 less the number of its pivot.
    part = vx.VertexField(int)
    label = vx.VertexField(int, initial=NO_LABEL)
    own_label = vx.VertexField(int)
    forward_label = vx.VertexField(int)
    offer = vx.Signal(int, combine="min", beside=label)
    edges_left = vx.CachedGather("int32")
    component = vx.VertexField("vertex")
    first_pivot = vx.Parameter(-1)
    names = vx.Parameter(np.zeros(0, np.int32))  # of the components, by pivot
    best_pivot = vx.Aggregator("max")
    remaining = vx.Aggregator("sum")
    smallest = vx.Aggregator("min", keyed=True)

    def init(self, v: Any) -> None:
        degree = min(self.in_degree[v], self.out_degree[v], 1 << 20)
        self.best_pivot.add(degree << BITS | self.number[v])

    def start_search(self, v: Any) -> None:
        self.forward_label[v], self.label[v] = self.label[v], self.own_label[v]
        self.wake(v, self.own_label[v] != NO_LABEL)


class ChoosePivots(Fields):
    visits_all = True

    def apply(self, v: Any) -> None:
        self.own_label[v] = NO_LABEL
        if self.part[v] >= 0 and self.first_pivot in (-1, self.number[v]):
            self.own_label[v] = int(self.random(v) * 2**BITS) << BITS | self.number[v]
            self.remaining.add(1)
        self.start_search(v)


class SearchForward(Fields):
    until_asleep = True

    def apply(self, v: Any) -> None:
        self.label[v] = min(self.label[v], self.offer[v])

    def scatter(self, v: Any, edge: Any, other: Any, outcome: None) -> None:
        if self.label[v] < self.label[other] and self.part[other] == self.part[v]:
            self.offer.send(other, self.label[v])


class TurnRound(Fields):
    visits_all = True

    def apply(self, v: Any) -> None:
        self.start_search(v)


class SearchBackward(SearchForward):
    scatters = "in"


class Divide(Fields):
    """Take out the pivots' components, and wake the other vertices in their new parts."""

    visits_all = True

    def apply(self, v: Any) -> None:
        forward, backward, part = self.forward_label[v], self.label[v], self.part[v]
        if forward == backward != NO_LABEL:
            self.part[v] = -1 - (forward & NUMBER_MASK)
            self.smallest.add(forward & NUMBER_MASK, self.number[v])
        elif part >= 0:  # if two parts get the same hash, that costs only time
            mixed = (part * 1_000_003 + (forward & NUMBER_MASK)) & 0xFFFFFFFFFFFF
            self.part[v] = (mixed * 10_007 ^ backward) & NO_LABEL
            self.wake(v)


class CountEdges(Fields):
    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        return self.part[other] == self.part[v] and other != v

    def apply(self, v: Any, count: int) -> None:
        self.edges_left[v] = count
        self.wake(v, count == 0)


class Trim(Fields):
    until_asleep = scatters_if_true = True

    def apply(self, v: Any) -> Any:
        part = self.part[v]
        if self.edges_left[v] or part < 0:
            return 0
        self.part[v] = -1 - self.number[v]
        return ~part  # which is never 0

    def scatter(self, v: Any, edge: Any, other: Any, outcome: int) -> None:
        if self.part[other] == ~outcome:
            self.edges_left.send(other, -1)


class Name(Fields):
    """Look each component's name up. All vertices then sleep."""

    def apply(self, v: Any) -> None:
        self.component[v] = self.names[-1 - self.part[v]] if self.part[v] < 0 else -1


class StrongComponents(Fields):
    """Each vertex's strongly connected `component`, named by the smallest id in it."""

    steps = (ChoosePivots, SearchForward, TurnRound, SearchBackward, Divide, CountEdges, Trim)
    extra_steps = (Name,)
    outputs = ("component",)
    refuses = ("sources", "iterations")

    def between(self, run: vx.Run) -> None:
        if run.step is None:
            self.names = np.arange(self.vertex_count)
            self.first_pivot = int(max(run.totals["best_pivot"], 0)) & NUMBER_MASK
            run.then(Name)
        elif run.step is Divide:
            pivots, smallest = run.totals["smallest"]
            self.names[pivots], self.first_pivot = smallest, -1
        elif run.step is ChoosePivots and not run.totals["remaining"]:
            run.wake_all()
            run.then(Name)
        elif run.step is Name and self.first_pivot < 0:
            run.stop()
