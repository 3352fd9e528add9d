"""Start some walkers at every vertex, and count the visits that each vertex gets.

vertexadmm run examples/random_walks.py examples/friends.csv --undirected --set length=20 --seed 1

A walker is a message that holds the number of steps that it has left. It stops at a dead end.
"""

import vertexadmm as vx


class Fields(vx.Program):
    targets = vx.ListField("vertex")
    visits = vx.VertexField(int)
    arrivals = vx.Messages(int)
    walkers = vx.Parameter(10)
    length = vx.Parameter(5)

    def step(self, v, targets, steps_left):
        if steps_left > 0 and len(targets):
            self.arrivals.send(targets[int(self.random(v) * len(targets))], steps_left - 1)


class Start(Fields):
    gathers, combine = "out", "list"

    def gather(self, v, edge, other):
        return self.number[other]

    def apply(self, v, targets):
        self.targets[v] = targets
        for _ in range(self.walkers):
            self.step(v, targets, self.length)


class Walk(Fields):
    until_asleep = True

    def apply(self, v):
        targets = self.targets[v]
        self.visits[v] += len(self.arrivals[v])
        for steps_left in self.arrivals[v]:
            self.step(v, targets, steps_left)


class RandomWalks(Fields):
    steps = (Start, Walk)
    outputs = ("visits",)
