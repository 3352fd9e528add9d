"""Independent answers to the problems that `admm.Problem` is tested on."""

import clarabel
import numpy as np
import scipy.optimize
import scipy.sparse as sp
import scipy.special


def cone_program(squares, linear, matrix, limits, cones):
    """Minimise x'Px / 2 + q'x, with limits - matrix @ x in the cones."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    squares, matrix = sp.triu(squares, format="csc"), sp.csc_matrix(matrix)
    solution = clarabel.DefaultSolver(squares, linear, matrix, limits, cones, settings).solve()
    assert "Solved" in str(solution.status)
    return np.array(solution.x)


def network_lasso(nodes, features, targets, edges, pull):
    """The weights and the optimum. Each edge has a variable that bounds its norm."""
    count, size = max(nodes.max(), edges.max()) + 1, features.shape[1]
    each = sp.eye_array(count * size + len(edges), format="csr")
    places = np.arange(count * size).reshape(count, size)
    design = sum(sp.diags_array(features[:, k]) @ each[places[nodes, k]] for k in range(size))
    rows = [
        sp.vstack([each[[count * size + k]], each[places[one]] - each[places[other]]])
        for k, (one, other) in enumerate(edges)
    ]
    linear = np.r_[np.zeros(count * size), np.full(len(edges), pull)] - 2 * design.T @ targets
    cones = [clarabel.SecondOrderConeT(size + 1)] * len(edges)
    limits = np.zeros(len(edges) * (size + 1))
    x = cone_program(2 * design.T @ design, linear, -sp.vstack(rows), limits, cones)
    norms = np.linalg.norm(x[places[edges[:, 0]]] - x[places[edges[:, 1]]], axis=1)
    return x[places], ((design @ x - targets) ** 2).sum() + pull * norms.sum()


def sparse_examples(seed, examples=400, features=60, density=0.1):
    """A matrix, and labels that only a quarter of its columns explain."""
    rng = np.random.default_rng(seed)
    shape = (examples, features)
    matrix = sp.csr_array(rng.normal(size=shape) * (rng.random(shape) < density))
    truth = rng.normal(0, 2, features) * (np.arange(features) % 4 == 0)
    return matrix, np.where(rng.random(examples) < scipy.special.expit(matrix @ truth), 1, -1)


def sparse_logistic(matrix, labels, l1):
    """The weights and the optimum, by L-BFGS-B on their positive and negative parts."""

    def cost(parts):
        margins = labels * (matrix @ np.subtract(*np.split(parts, 2)))
        gradient = matrix.T @ (-labels * scipy.special.expit(-margins))
        return np.logaddexp(0, -margins).sum() + l1 * parts.sum(), np.r_[gradient, -gradient] + l1

    start, options = np.zeros(2 * matrix.shape[1]), {"ftol": 0, "gtol": 1e-10}
    bounds = scipy.optimize.Bounds(0)
    found = scipy.optimize.minimize(cost, start, jac=True, bounds=bounds, options=options)
    return np.subtract(*np.split(found.x, 2)), found.fun
