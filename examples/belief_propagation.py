"""Loopy belief propagation on a factor graph of binary variables.

Factors are on the left and variables on the right. A factor's table has an entry for each
assignment of its variables, and an edge's `position` says which bit of the entry's number is its
variable. Each edge holds the factor's message to the variable; dividing the variable's belief by
it gives the message the other way.
"""

import numpy as np

import vertexadmm as vx

MOST_VARIABLES = 3  # in one factor
ENTRIES = 2**MOST_VARIABLES


class Model(vx.Program):
    table = vx.VertexField(shape=ENTRIES, side="left")  # positive, then zeros as padding
    belief = vx.VertexField(shape=2, initial=0.5, side="right")
    position = vx.EdgeField(int)
    message = vx.EdgeField(shape=2, initial=0.5)
    damping = vx.Parameter(0.3)
    tolerance = vx.Parameter(1e-10)

    def combine(self, a, b):
        product = a * b
        return product / product.sum()


class Factor(Model):
    side = "left"
    empty = np.ones(ENTRIES)

    def gather(self, v, edge, other):
        incoming = self.belief[other] / self.message[edge]
        return incoming[np.arange(ENTRIES) >> self.position[edge] & 1]

    def apply(self, v, incoming):
        return self.table[v] * incoming

    def scatter(self, v, edge, other, joint):
        is_one = np.arange(ENTRIES) >> self.position[edge] & 1 == 1
        marginal = np.array([joint[~is_one].sum(), joint[is_one].sum()])
        message = marginal * self.message[edge] / self.belief[other]
        step = message / message.sum() - self.message[edge]
        self.message[edge] += (1 - self.damping) * step
        moved = abs(step[0]) > self.tolerance
        self.wake(v, moved)
        return moved


class Variable(Model):
    side = "right"
    empty = np.full(2, 0.5)

    def gather(self, v, edge, other):
        return self.message[edge]

    def apply(self, v, belief):
        self.belief[v] = belief
        return True


class BeliefPropagation(Model):
    steps = (Factor, Variable)


def marginals(factors, variables, **settings):
    """Each variable's chance of being 1. A factor is (its variables, a table with an axis each)."""
    tables = np.zeros((len(factors), ENTRIES))
    for row, (_, table) in zip(tables, factors, strict=True):
        row[: np.size(table)] = np.ravel(table, order="F")
    edges = [(f, v, k) for f, (scope, _) in enumerate(factors) for k, v in enumerate(scope)]
    sources, targets, positions = np.transpose(edges)
    graph = vx.Graph(sources, targets, (len(factors), variables))
    program = BeliefPropagation(table=tables, position=positions)
    result = vx.run(program, graph, max_iter=1000, **settings)
    if result.status != "converged":
        raise RuntimeError("the messages did not settle")
    return result["belief"][:, 1]


if __name__ == "__main__":
    agree = [[3, 1], [1, 3]]
    ring = [((v, (v + 1) % 4), agree) for v in range(4)]
    print(marginals([((0,), [1, 9]), *ring], 4).round(3))
