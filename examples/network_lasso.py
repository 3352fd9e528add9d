"""Network lasso (Hallac, Leskovec and Boyd, 2015): a regression for each node of a graph.

A node has too few observations to fit its own weights. A norm on each edge pulls the weights at its
two ends together, and makes whole neighbourhoods agree exactly:

    minimise  sum of (features . x[node] - target)**2 + pull * sum over edges of |x[i] - x[j]|
"""

import numpy as np

from vertexadmm.admm import Kind, Problem, kinds, solve


class Observation(Kind):
    """(features . x - target)**2"""

    features: np.ndarray
    target: float

    def value(self, x):
        return ((self.features * x).sum() - self.target) ** 2

    def prox(self, x, step):
        """It moves x along the features."""
        error = (self.features * x).sum() - self.target
        return x - self.features * error / (0.5 / step + (self.features**2).sum())


def network_lasso(nodes, features, targets, edges, pull, **settings):
    """Observation k was made at `nodes[k]`. `edges` has a pair of nodes in each row."""
    problem = Problem(max(nodes.max(), edges.max()) + 1, size=features.shape[1])
    problem.add(Observation(features, targets), nodes)
    problem.add(kinds.GroupNorm(pull), edges, coefficients=[1, -1])
    return solve(problem, **settings)


def two_districts(houses=60, seed=0):
    """Sales along a street, whose two halves put different prices on three features."""
    random = np.random.default_rng(seed)
    prices = np.where(np.arange(houses)[:, None] < houses // 2, [3.0, 1, 0], [1.0, -1, 2])
    nodes = np.arange(houses).repeat(2)
    features = random.normal(size=(len(nodes), 3))
    targets = (features * prices[nodes]).sum(axis=1) + random.normal(0, 0.1, len(nodes))
    edges = np.array([(k, k + gap) for gap in (1, 2) for k in range(houses - gap)])
    return nodes, features, targets, edges


if __name__ == "__main__":
    solution = network_lasso(*two_districts(), pull=1.0)
    print(f"{solution.status}, on {solution.checked}")
    print(solution.values[[0, 15, 45, 59]].round(1))
