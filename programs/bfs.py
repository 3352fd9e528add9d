"""Breadth-first search: the hops from the sources, along out-edges."""

from typing import Any

import vertexadmm as vx

UNREACHABLE = 2**63 - 1


class BreadthFirstSearch(vx.Program):
    """`hops` from the nearest of the run's `sources`. Unreachable is 2**63 - 1."""

    hops = vx.VertexField(int, initial=UNREACHABLE)

    def apply(self, v: Any) -> Any:
        is_new = self.hops[v] == UNREACHABLE
        if is_new:
            self.hops[v] = self.iteration
        return is_new
