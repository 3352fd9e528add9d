"""How much of a rumour reaches each vertex, when a share of it is lost on every edge.

vertexadmm run examples/influence.py examples/friends.csv --source ada --set keep=0.8
"""

import vertexadmm as vx


class Influence(vx.Program):
    reach = vx.VertexField(float)
    keep = vx.Parameter(0.5)
    combine = "max"

    def gather(self, v, edge, other):
        return self.keep * self.reach[other]

    def apply(self, v, heard):
        best = 1.0 if self.is_source[v] else heard
        grew = best > self.reach[v]
        if grew:
            self.reach[v] = best
        return grew
