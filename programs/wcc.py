"""Weakly connected components: each vertex ends with the smallest id in its own."""

from typing import Any

import vertexadmm as vx


class Components(vx.Program):
    """Each vertex's weakly connected `component`, named by the smallest id in it."""

    component = vx.VertexField("vertex")
    offer = vx.Signal("vertex", combine="min", beside=component, transitive=True)
    scatters = "all"

    def init(self, v: Any) -> None:
        self.component[v] = self.number[v]

    def apply(self, v: Any) -> None:
        self.component[v] = min(self.component[v], self.offer[v])

    def scatter(self, v: Any, edge: Any, other: Any, outcome: None) -> None:
        if self.component[v] < self.component[other]:
            self.offer.send(other, self.component[v])
