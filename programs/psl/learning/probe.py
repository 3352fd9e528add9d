"""Infer at given weights, and find the gradient of a loss of the inferred values.

For a gradient we infer twice: freely, and with the labelled targets nudged down the loss. A rule
that the nudge relieves agrees with the truth, and should gain weight. The structured perceptron
forces the targets all the way; a gentle nudge gives the gradient of their loss itself.
"""

import dataclasses
import math
import time

import numpy as np

from vertexadmm import Settings
from vertexadmm.admm import HingeTerms, Solution, WarmSolver
from vertexadmm.extend import Array, totals

from ..inference.derived import lowered
from ..inference.weighing import Weighing
from .judge import Judge, Standing
from .twins import without_twins

# Stands in for the weight 0 where terms must stay.
_NEGLIGIBLE = 1e-30
# The nudge would move a typical labelled target about this far, if its neighbours stood still.
# More would carry squared hinges past their kinks; less would not move linear ones off theirs.
_SQUARED_NUDGE, _LINEAR_NUDGE, _NO_NUDGE = 0.002, 0.02, 1e-9
# Linear hinges can hold every target at a kink. The nudge then grows until one moves.
_NUDGE_GROWTHS, _UNMOVED = (1, 3, 3, 3, 3), 1e-4
# A gradient needs no certificate, only errors well below the nudge.
_TOLERANCE, _ITERATIONS = 2e-3, 100


class Runs:
    """All the inferences of one learning. They share its time limit."""

    def __init__(self, settings: Settings) -> None:
        self._settings: Settings = {**settings, "progress": None}
        limit = settings.get("time_limit")
        self._deadline = time.monotonic() + (math.inf if limit is None else limit)
        self._total: Solution | None = None
        #: The status of an inference that failed.
        self.failure = ""

    def solve(
        self, solver: WarmSolver, terms: HingeTerms, start: Array, tol: float | None, **own: object
    ) -> Solution:
        """`own` are settings for this run alone."""
        settings: Settings = {**self._settings, **own}  # type: ignore[typeddict-item]
        settings["time_limit"] = max(self._deadline - time.monotonic(), 0.0)
        solution, total = solver.solve(terms, start, tol, **settings), self._total
        if solution.status != "converged" and (not total or solution.status != "iteration_limit"):
            self.failure = self.failure or solution.status
        self._total = dataclasses.replace(solution, **totals(total, solution) if total else {})
        return solution

    def effort(self) -> Solution:
        """The last inference, with the totals of them all."""
        assert self._total
        return dataclasses.replace(self._total, status=self.failure or "converged", report={})


class Probe:
    """For one split. Its inferences share a graph and its partition, and each has its own state.

    The split may have further rules, after those that are learned, with the weights `further`.
    """

    def __init__(self, model: Weighing, judge: Judge, further: Array, runs: Runs) -> None:
        self._model, self._judge, self._further, self._runs = model, judge, further, runs
        self._distinct, self._places = without_twins(model.terms)
        self._free = WarmSolver()
        self._nudged: WarmSolver | None = None
        self._values: Array | None = None

    def standing(self, weights: Array) -> Standing:
        """From the last answer, and roughly. Only the first runs to its end."""
        count = len(self._judge.numbers)
        still = np.full(count, _NO_NUDGE * weights.max())
        self._values = self._solve(self._free, self._terms_at(weights), still, np.zeros(count))
        return self._judge.standing(self._values)

    def standing_afresh(self, weights: Array, tol: float | None) -> Standing:
        """As the user's own inference will find it. Among equal optima, that may pick another."""
        weights = np.append(weights, self._further)
        model = self._model.without_weightless(weights)
        terms = model.at(weights)
        solution = self._runs.solve(
            WarmSolver(), terms, model.start, tol, checkpoint=None, resume=None
        )
        return self._judge.standing(lowered(solution, terms, model.derived).values)

    def gradient(self, weights: Array) -> Array:
        """The derivative of the loss in each weight, at those of the last `standing`."""
        assert self._values is not None
        terms, values, numbers = self._terms_at(weights), self._values, self._judge.numbers
        excesses, slopes = terms.excesses(values), self._judge.slopes(values)
        if not slopes.any():
            return np.zeros(len(weights))
        squared = terms.kinds == HingeTerms.kind_number("squared_hinge")
        stiffness = 4 * terms.natural_penalties() * (excesses > 0)
        resistance = stiffness * np.where(squared, _SQUARED_NUDGE, _LINEAR_NUDGE)
        forces = terms.column_sums(np.ones(len(terms.variables)), resistance, len(values))
        force = forces[numbers].mean() or _LINEAR_NUDGE * weights.max()
        typical = np.sqrt(np.mean(slopes**2))
        self._nudged = self._nudged or self._free.copy()
        for growth in _NUDGE_GROWTHS:
            force *= growth
            nudged = self._solve(self._nudged, terms, np.full(len(slopes), force), slopes / typical)
            if abs(nudged - values)[numbers].max() > _UNMOVED:
                break
        # A squared loss also grows with the square of the move, which is no part of the gradient.
        changes = np.where(
            squared,
            2 * excesses * terms.row_sums(terms.coefficients, nudged - values),
            abs(terms.excesses(nudged)) - abs(excesses),
        )
        gradient: Array = self._model.totals(changes[self._places]) * (typical / force)
        return gradient

    def _terms_at(self, weights: Array) -> HingeTerms:
        """Twins are one term, with the sum of their weights."""
        weights = np.maximum(np.append(weights, self._further), _NEGLIGIBLE)
        sums = np.bincount(self._places, self._model.at(weights).weights)
        return self._distinct._replace(weights=sums.astype(float))

    def _solve(self, solver: WarmSolver, terms: HingeTerms, weights: Array, slopes: Array) -> Array:
        """Each labelled target gets a hinge that is never slack: a force of `weight * slope`."""
        count = len(slopes)
        kinds = np.full(count, HingeTerms.kind_number("hinge"), np.uint8)
        offsets = np.arange(count + 1, dtype=np.int32)
        nudges = HingeTerms(kinds, weights, abs(slopes), offsets, self._judge.numbers, slopes)
        limit = {} if self._values is None else {"max_iter": _ITERATIONS}
        both = HingeTerms.concatenate([terms, nudges])
        return self._runs.solve(solver, both, self._model.start, _TOLERANCE, **limit).values
