"""Colour the vertices so that no neighbours share a colour (Jones and Plassmann, 1993).

vertexadmm run examples/colouring.py examples/friends.csv --seed 1

A vertex waits for its neighbours of higher random rank, and then takes the lowest free colour.
"""

import vertexadmm as vx

NONE, WAIT = -1, -2


class Colouring(vx.Program):
    colour = vx.VertexField(int, initial=NONE)
    rank = vx.VertexField(float)
    gathers = scatters = "all"
    combine = "list"
    outputs = ("colour",)

    def init(self, v):
        self.rank[v] = self.random(v)

    def gather(self, v, edge, other):
        is_ahead = (self.rank[other], self.number[other]) > (self.rank[v], self.number[v])
        return WAIT if is_ahead and self.colour[other] == NONE else self.colour[other]

    def apply(self, v, colours):
        if self.colour[v] != NONE or (len(colours) and colours[0] == WAIT):
            return False
        free = 0
        for colour in colours:  # they are sorted
            free += colour == free
        self.colour[v] = free
        return True
