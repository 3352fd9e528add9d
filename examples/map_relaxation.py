"""The most probable labelling of a Potts model, by its linear relaxation.

Each node pays a cost for its label, and each edge pays a penalty if its two ends differ. In the
relaxation a node has a distribution over the labels, and an edge pays for the mass on which its
ends disagree (Kleinberg and Tardos, 2002). No labelling costs less than the relaxation's lower
bound, so the bound shows how good the rounded answer is.
"""

import numpy as np

from vertexadmm.admm import Kind, Problem, kinds, solve


class ExpectedCost(Kind):
    """costs . x"""

    costs: np.ndarray

    def value(self, x):
        return (self.costs * x).sum()

    def prox(self, x, step):
        return x - step * self.costs


def relax(costs, edges, penalty, **settings):
    """`costs` has a row for each node and a column for each label."""
    nodes, labels = costs.shape
    problem = Problem(nodes, size=labels)
    problem.attach(kinds.Simplex())
    problem.add(ExpectedCost(costs), np.arange(nodes))
    problem.add(kinds.Hinge(penalty), edges, coefficients=[1, -1])
    return solve(problem, start=1 / labels, **settings)


def energy(labels, costs, edges, penalty):
    differ = labels[edges[:, 0]] != labels[edges[:, 1]]
    return costs[np.arange(len(labels)), labels].sum() + (penalty * differ).sum()


def noisy_stripes(side=24, seed=0):
    """A picture of three stripes, a noisy cost for each pixel and stripe, and the grid's edges."""
    pixels = np.arange(side * side).reshape(side, side)
    truth = pixels.ravel() % side * 3 // side
    costs = np.random.default_rng(seed).normal(1 - np.eye(3)[truth], 0.7)
    pairs = [(pixels[:-1], pixels[1:]), (pixels[:, :-1], pixels[:, 1:])]
    return truth, costs, np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])


if __name__ == "__main__":
    truth, costs, edges = noisy_stripes()
    solution = relax(costs, edges, penalty=0.6)
    labels = solution.values.argmax(axis=1)
    found = energy(labels, costs, edges, 0.6)
    print(f"energy {found:.2f}, and none is below {solution.lower_bound:.2f}")
    before, after = (np.mean(guess == truth) for guess in (costs.argmin(axis=1), labels))
    print(f"pixels right: {before:.0%} one by one, {after:.0%} together")
