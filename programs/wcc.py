"""Weakly connected components: each vertex ends with the smallest id in its own.

A transitive signal is carried by union-find, so this takes near-linear time on any graph.
"""

from typing import Any

import vertexadmm as vx


class Fields(vx.Program):
    component = vx.VertexField("vertex")
    smallest = vx.Signal("vertex", combine="min", transitive=True)

    def init(self, v: Any) -> None:
        self.component[v] = self.number[v]


class Connect(Fields):
    """Send each vertex's number along all its edges."""

    scatters = "all"

    def apply(self, v: Any) -> None:
        pass

    def scatter(self, v: Any, edge: Any, other: Any, outcome: None) -> None:
        self.smallest.send(other, self.component[v])


class Label(Fields):
    """Take the smallest number that arrived."""

    def apply(self, v: Any) -> None:
        self.component[v] = min(self.component[v], self.smallest[v])


class Components(Fields):
    """Each vertex's weakly connected `component`, named by the smallest id in it."""

    steps = (Connect, Label)
    refuses = ("sources",)
