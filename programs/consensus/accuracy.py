"""Measure how far the agents are from the best fit, and prove their fit by a dual bound.

Small residuals prove little when features are correlated. This sees every agent's rows, so it only
decides when to stop: nothing that it computes goes into the answer.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vertexadmm.extend import Array, ConvexQP, Prover

from .model import AgentModel

_SLOPE_ROUNDING = 1e-13
_MOST_SIGN_CHANGES = 10
# A singular value or a residual below this share of its terms cannot be told from 0.
_ROUNDING = 100 * float(np.finfo(float).eps)
# An objective near 0 is measured against this share of the targets' sum of squares, at most.
_CLOSE_FIT = 1e-12


class Verdict(NamedTuple):
    #: The worst agent's, as a share of the largest coefficient, in either kind of units.
    error: float
    #: Whether that is within the tolerance, and a dual bound proves the median.
    has_converged: bool


class Judge:
    def __init__(self, model: AgentModel) -> None:
        self._model, self._cutoff = model, model.cutoff
        self._features, self._targets = model.pooled[:, :-1], model.pooled[:, -1]

    @property
    def rank(self) -> int:
        return int(np.linalg.matrix_rank(self._features, rtol=self._cutoff))

    def objective(self, x: Array) -> float:
        """In the user's units."""
        misses = self._features @ x - self._targets
        value = misses @ misses / 2 + self._model.l1 @ np.abs(x)
        return float(value) * float(self._model.objective_unit)

    def verdict(self, estimates: Array, median: Array, tol: float) -> Verdict:
        if not np.isfinite(estimates).all():
            return Verdict(math.nan, False)
        best = self._nearest_optimum(np.median(estimates, axis=0))
        if best is None:
            return Verdict(math.inf, False)
        error = self._error(estimates, best)
        return Verdict(error, error <= tol and self._is_proven(median, best, tol))

    def _is_proven(self, x: Array, best: Array, tol: float) -> bool:
        """The QP has a variable for each residual. Those of `best` are the first multipliers."""
        left, sizes, right = np.linalg.svd(self._features, full_matrices=False)
        rank = int((sizes > _ROUNDING * sizes[0]).sum())
        rows, targets = sizes[:rank, None] * right[:rank], self._targets @ left[:, :rank]
        unexplained = self._targets - left[:, :rank] @ targets
        zeros = np.zeros(len(x) + rank)
        program = ConvexQP(
            cost=zeros,
            quadratic=sparse.diags_array(np.repeat([0.0, 1.0], [len(x), rank]), format="csr"),
            constant=unexplained @ unexplained / 2,
            matrix=sparse.csr_array(np.hstack([rows, -np.eye(rank)])),
            row_lower=targets,
            row_upper=targets,
            lower=zeros - np.inf,
            upper=zeros + np.inf,
            weight=np.append(self._model.l1, np.zeros(rank)),
            centre=zeros,
        )
        floor = _CLOSE_FIT / max(1.0, _CLOSE_FIT * self._model.objective_unit)
        floor = max(floor, (_ROUNDING * (1 + np.abs(x).sum())) ** 2 / (10 * tol))
        point, y = np.append(x, rows @ x - targets), rows @ best - targets
        return Prover(program, tol).proof(point, y, 0, floor) is not None

    def _error(self, estimates: Array, best: Array) -> float:
        misses = np.abs(estimates - best).max(axis=0)
        if np.abs(best).max() <= self._cutoff:  # all are 0, so there is no largest
            return float(misses.max())
        return max(
            float((misses * units).max() / np.abs(best * units).max())
            for units in (1.0, self._model.units)
        )

    def _nearest_optimum(self, x: Array) -> Array | None:
        """Newton's step with the signs of x, if it or a few changes of sign prove optimal."""
        features, l1, signs = self._features, self._model.l1, np.sign(x)
        for _ in range(_MOST_SIGN_CHANGES):
            free = (signs != 0) | (l1 == 0)
            best = x * free
            inverse = np.linalg.pinv(features[:, free], rtol=self._cutoff)
            for _ in range(2):  # the second step removes the first one's rounding
                pull = inverse.T @ (l1 * signs)[free]
                best[free] += inverse @ (self._targets - features @ best - pull)
            if (crossed := (best * signs < 0) & (l1 > 0)).any():
                signs[crossed] = 0
                continue
            slopes = features.T @ (self._targets - features @ best)
            excess = np.where(free, np.abs(slopes - l1 * signs), np.abs(slopes) - l1)
            wrong = excess > _SLOPE_ROUNDING * (1 + np.abs(best).sum())
            if not wrong.any():
                return np.asarray(best)
            signs[wrong] = np.sign(slopes[wrong])
        return None
