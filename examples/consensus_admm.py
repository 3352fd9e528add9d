"""Consensus ADMM with a subproblem of your own: sparse logistic regression.

Each example (a left vertex) has the loss log(1 + exp(-label * features . weights)), and shares
the weights (right vertices) of its features with the others. The state is one number on each
edge, as in `vertexadmm.admm`. The subproblem is written twice: as a prox that numba compiles, and
as a call to scipy, which stands for any Python at all.
"""

import math

import numpy as np
import scipy.optimize
import scipy.sparse

import vertexadmm as vx


class Model(vx.Program):
    label = vx.VertexField(side="left")  # 1 or -1
    value = vx.VertexField(side="right")
    state = vx.EdgeField()
    ridge = vx.Parameter(1.0)
    penalty = vx.Parameter(0.2)
    residual = vx.Aggregator("max")
    visits_all = True


class CompiledLoss(Model):
    side = "left"

    def gather(self, v, edge, other):
        feature = self.weight[edge]
        return feature * (2 * self.value[other] - self.state[edge]), feature**2

    def apply(self, v, total):
        """The prox moves along the features, so it has one unknown: how far."""
        if total[1] == 0:
            return 0.0
        return self.label[v] * self.distance(self.label[v] * total[0], total[1])

    def distance(self, margin, norm_squared):
        low, high = 0.0, 1 / self.penalty
        for _ in range(50):
            middle = (low + high) / 2
            pull = (1 - math.tanh((margin + middle * norm_squared) / 2)) / 2
            low, high = (middle, high) if self.penalty * middle < pull else (low, middle)
        return low

    def scatter(self, v, edge, other, distance):
        change = self.value[other] - self.state[edge] + distance * self.weight[edge]
        self.state[edge] += change
        self.residual.add(abs(change))


class PythonLoss(CompiledLoss):
    compiled = False

    def distance(self, margin, norm_squared):
        def cost(t):
            return (
                np.logaddexp(0, -margin - t * norm_squared) + self.penalty * norm_squared * t**2 / 2
            )

        bounds, options = (0, 1 / self.penalty), {"xatol": 1e-10}
        return scipy.optimize.minimize_scalar(cost, bounds=bounds, options=options).x


class Average(Model):
    side = "right"

    def gather(self, v, edge, other):
        return self.state[edge]

    def apply(self, v, total):
        self.value[v] = total / (self.degree[v] + self.ridge / self.penalty)


class Regression(Model):
    steps = (CompiledLoss, Average)

    def between(self, run):
        if run.step is Average and run.totals["residual"] < 1e-6:
            run.stop()


class PythonRegression(Regression):
    steps = (PythonLoss, Average)


def fit(features, labels, program=Regression, **settings):
    """The weights that minimise the losses plus half their squared length."""
    entries = scipy.sparse.coo_array(features)
    graph = vx.Graph(entries.row, entries.col, entries.shape, weights=entries.data)
    result = vx.run(program(label=labels), graph, max_iter=10_000, **settings)
    if result.status != "converged":
        raise RuntimeError("ADMM did not converge")
    return result["value"]


if __name__ == "__main__":
    features, labels = [[1.0, 0, 2], [0, 1, -1], [2, -1, 0], [-1, 1, 1]], [1, -1, 1, -1]
    print(fit(features, labels).round(4), fit(features, labels, PythonRegression).round(4))
