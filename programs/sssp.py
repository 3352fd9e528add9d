"""Shortest paths from the sources: a vertex that gets closer makes its neighbours an offer."""

import math
from typing import Any

import vertexadmm as vx


class ShortestPaths(vx.Program):
    """The least total weight from the nearest of the run's `sources`, as `distance`."""

    distance = vx.VertexField(float, initial=math.inf)
    offer = vx.Signal(float, combine="min", beside=distance)
    priority = "offer"

    def apply(self, v: Any) -> None:
        self.distance[v] = 0.0 if self.is_source[v] else min(self.distance[v], self.offer[v])

    def scatter(self, v: Any, edge: Any, other: Any, outcome: None) -> None:
        if self.weight[edge] < 0:
            raise ValueError("shortest paths need weights of 0 or more")
        through_here = self.distance[v] + self.weight[edge]
        if through_here < self.distance[other]:
            self.offer.send(other, through_here)
