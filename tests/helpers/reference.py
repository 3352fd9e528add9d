"""Hinge problems as plain data, scored with numpy and solved by Clarabel."""

from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from vertexadmm.admm import HingeProblem

KINDS = ("hinge", "squared_hinge", "inequality", "equality")


class Dense(NamedTuple):
    kinds: np.ndarray
    weights: np.ndarray
    matrix: np.ndarray
    constants: np.ndarray

    def problem(self):
        problem = HingeProblem(self.matrix.shape[1])
        for kind in KINDS:
            chosen = self.kinds == kind
            rows = sp.csr_array(self.matrix[chosen])
            problem.add(
                kind,
                rows.indices,
                rows.data,
                self.constants[chosen],
                weights=self.weights[chosen],
                offsets=rows.indptr,
            )
        return problem

    def score(self, x):
        """The objective and the worst violation."""
        residuals = self.matrix @ x + self.constants
        distances = np.where(self.kinds == "equality", abs(residuals), np.maximum(residuals, 0))
        losses = self.weights * np.where(self.kinds == "squared_hinge", distances**2, distances)
        hard = np.isin(self.kinds, KINDS[2:])
        return losses[~hard].sum(), distances[hard].max(initial=0)

    def optimum(self):
        """None if the problem is infeasible."""
        solution = self.solved()
        return solution and solution.obj_val

    def minimiser(self):
        return np.array(self.solved().x[: self.matrix.shape[1]])

    def solved(self, regularisation=1e-8):
        """A slack variable stands for each hinge."""
        size, soft = self.matrix.shape[1], np.isin(self.kinds, KINDS[:2])
        slacks = sp.eye_array(len(soft), format="csr")[:, np.flatnonzero(soft)]
        rows = sp.hstack([sp.csr_array(self.matrix), -slacks], format="csr")
        equal, everything = self.kinds == "equality", sp.eye_array(rows.shape[1], format="csr")
        matrix = sp.vstack([rows[equal], rows[~equal], -everything, everything[:size]])
        limits = [-self.constants[equal], -self.constants[~equal], np.zeros(rows.shape[1])]
        squared, weights = self.kinds[soft] == "squared_hinge", self.weights[soft]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.static_regularization_constant = False, regularisation
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
        solution = clarabel.DefaultSolver(
            sp.csc_matrix(sp.diags_array(np.r_[np.zeros(size), 2 * weights * squared])),
            np.r_[np.zeros(size), weights * ~squared],
            sp.csc_matrix(matrix),
            np.concatenate([*limits, np.ones(size)]),
            [
                clarabel.ZeroConeT(int(equal.sum())),
                clarabel.NonnegativeConeT(matrix.shape[0] - int(equal.sum())),
            ],
            settings,
        ).solve()
        if "PrimalInfeasible" in str(solution.status):
            return None
        if "InsufficientProgress" in str(solution.status) and regularisation > 1e-12:
            return self.solved(1e-12)  # as large coefficients need
        assert "Solved" in str(solution.status)
        return solution


def linear(dense):
    """With linear hinges in place of the squared ones."""
    return dense._replace(kinds=np.where(dense.kinds == "squared_hinge", "hinge", dense.kinds))


def random_problem(seed, variables=25, terms=120, spread=1.0):
    """Feasible by construction. Weights span `spread` orders of magnitude each way."""
    rng = np.random.default_rng(seed)
    kinds = rng.choice(KINDS, terms, p=[0.3, 0.55, 0.1, 0.05])
    matrix = np.zeros((terms, variables))
    for row in matrix:
        used = rng.choice(variables, rng.integers(1, 8), replace=False)
        row[used] = rng.choice([-1, 1], len(used)) * rng.uniform(0.2, 2, len(used))
    at_feasible_point = matrix @ rng.random(variables)
    constants = rng.normal(0, 0.7, terms)
    constants = np.where(
        kinds == "inequality", -at_feasible_point - 0.1 * abs(constants), constants
    )
    constants = np.where(kinds == "equality", -at_feasible_point, constants)
    return Dense(kinds, 10 ** rng.uniform(-spread, spread, terms), matrix, constants)


def edges(graph):
    """The edge list under the user's ids, with the weights if there are any."""
    sides = ("left", "right") if graph.bipartite else (None, None)
    columns = [graph.ids(side)[end] for side, end in zip(sides, graph.edge_ends(), strict=True)]
    columns += [graph.edge_data["weight"]] if "weight" in graph.edge_data else []
    return list(zip(*(column.tolist() for column in columns), strict=True))


def as_dense(graph):
    matrix = np.zeros((graph.sizes[0], graph.sizes[-1]))
    np.add.at(matrix, graph.edge_ends(), graph.edge_data.get("weight", 1))
    return matrix
