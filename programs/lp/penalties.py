"""ADMM on one block, with a penalty for each variable that is retuned between short runs.

With a slack for each inequality, the rows are equations. An iteration then projects onto them, by
a factorisation, and onto the bounds. A variable that rests on a bound wants a large penalty, and
one between its bounds a small one. No single rho suits both, so each follows the spectral rule on
its own (Lozenski, McCann and Wohlberg, 2025): towards |change in multiplier| / |change in value|.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from vertexadmm import multiblock as mb
from vertexadmm.extend import Array, ConvexQP, Matrix, Reviewer, equilibrated

from .blocks import Blocks
from .engine_runs import EngineRuns, Point
from .model import LinearProgram, minimisation

# An epoch has this many iterations, or this share of those before it. So in the end it is plain
# ADMM, with its guarantees.
_SHORTEST_EPOCH, _EPOCH_SHARE = 100, 0.05
# A change counts as no less than this share of the root mean square of all.
_FLOOR = 0.1
# The most by which a weight and rho change in an epoch, and in all.
_WEIGHT_CHANGE, _WEIGHT_RANGE = 10.0, 1e10
_RHO_CHANGE, _RHO_RANGE = 3.0, 1e12
# The engine takes a larger number for infinite.
_LARGEST = 1e19
# The engine's own stopping test would judge the step, so it is as good as switched off.
_ENGINE: dict[str, Any] = {"check_every": 2**31, "tol": 1e-300, "scaling": False}
_ENGINE |= {"adapter": "none", "accelerator": "anderson", "memory": 10}


class _Iterate(NamedTuple):
    """Values with the slacks last, and the multipliers of the rows and of the bounds."""

    x: Array
    y: Array
    z: Array


class OwnPenalties:
    """Runs the program that it was made for, or another with the same matrices."""

    count, trial = 1, 0.0

    def __init__(self, program: LinearProgram, runs: EngineRuns) -> None:
        self._runs, self._blocks, matrix = runs, Blocks(program, 1), program.matrix
        rows, columns = equilibrated(matrix, thoroughly=True)
        # The engine would not leave an equation of one variable to the block.
        self._has_slack = (program.row_lower != program.row_upper) | (np.diff(matrix.indptr) < 2)
        slacks = -sparse.eye_array(len(rows), format="csc")[:, self._has_slack]
        self._matrix = sparse.hstack([matrix, slacks], "csr")
        self._rows, self._units = rows, np.append(columns, 1 / rows[self._has_slack])
        #: A variable's penalty is `rho * weight / unit**2`.
        self._weights, self._age = np.ones(len(self._units)), 0
        self._rho = self._first_rho = _first_rho(program, rows, columns)

    def run(self, program: LinearProgram, start: Point | None, tol: float, most: float) -> Point:
        runs, form = self._runs, self._with_slacks(program)
        reviewer, last = Reviewer(self._blocks.problem(program), tol), runs.iterations + most
        x, y = (start.x, start.y) if start else (0 * program.cost, np.zeros(len(self._rows)))
        self._now = _iterate_at(form, np.append(x, (program.matrix @ x)[self._has_slack]), y)
        while True:
            before, length = self._now, max(_SHORTEST_EPOCH, int(_EPOCH_SHARE * self._age))
            run = self._epoch(form, reviewer, min(length, last - runs.iterations))
            if run.status == "iteration_limit":
                self._age += length
                self._retune(self._now.x - before.x, self._now.z - before.z)
            if not runs.may_go_on(run) or runs.iterations >= last:
                return self._blocks.point(run)

    def _with_slacks(self, program: LinearProgram) -> ConvexQP:
        stated, has_slack = minimisation(program), self._has_slack
        stated.quadratic.resize((len(self._units),) * 2)
        rhs = np.where(has_slack, 0.0, program.row_lower)
        return stated._replace(
            cost=np.append(stated.cost, np.zeros(has_slack.sum())),
            matrix=self._matrix,
            row_lower=rhs,
            row_upper=rhs,
            lower=np.append(program.lower, program.row_lower[has_slack]),
            upper=np.append(program.upper, program.row_upper[has_slack]),
        )

    def _epoch(self, form: ConvexQP, reviewer: Reviewer, length: float) -> mb.Solution:
        """The engine solves for the step from the present iterate, in units that make all the
        penalties equal. Its rounding is then a share of that step, and not of the iterate."""
        (x, y, _), rows, units = self._now, self._rows, self._units / np.sqrt(self._weights)
        below, above = (form.lower - x) / units, (form.upper - x) / units
        slopes, problem = _reduced_costs(form, x, y) * units, mb.Problem()
        square = _scaled(form.quadratic, units, units)
        objective = mb.Quadratic(square, slopes) if square.nnz else mb.Linear(slopes)
        problem.add_block("step", len(x), f=objective, g=mb.Box(below, above))
        misses = ((form.row_lower - form.matrix @ x) * rows).clip(-_LARGEST, _LARGEST)
        problem.add_constraint("rows", {"step": _scaled(form.matrix, rows, units)}, misses)

        def review(run: mb.Solution) -> mb.Solution:
            step, size = run["step"], len(x) - self._has_slack.sum()
            moved = np.where(step == above, form.upper, x + step * units)
            moved = np.where(step == below, form.lower, moved)
            self._now = now = _iterate_at(form, moved, y + run.multipliers["rows"] * rows)
            duals = now.y.copy()
            duals[self._has_slack] = -now.z[size:]  # exactly 0 for a row with room
            return reviewer.reviewed(run, now.x[:size], duals)

        return self._runs.correct(problem, length, _ENGINE | {"rho": self._rho}, review)

    def _retune(self, x_change: Array, z_change: Array) -> None:
        units = self._units / np.sqrt(self._rho * self._weights)
        primal, dual = abs(x_change) / units, abs(z_change) * units
        primal_length, dual_length = _length(primal), _length(dual)
        if not 0 < (moved := math.hypot(primal_length, dual_length)) < math.inf:
            return
        floor = _FLOOR * moved / math.sqrt(len(units))
        factors = ((dual + floor) / (primal + floor)).clip(1 / _WEIGHT_CHANGE, _WEIGHT_CHANGE)
        self._weights = (self._weights * factors).clip(1 / _WEIGHT_RANGE, _WEIGHT_RANGE)
        # The scalar rule goes halfway to its estimate, on a scale of logarithms.
        least = moved / _RHO_CHANGE**2
        rho = self._rho * ((dual_length + least) / (primal_length + least)) ** 0.5
        self._rho = min(max(rho, self._first_rho / _RHO_RANGE), self._first_rho * _RHO_RANGE)


def _first_rho(program: LinearProgram, rows: Array, columns: Array) -> float:
    """The ratio of the costs to the sizes that the bounds suggest, in equilibrated units."""
    forced = np.clip(0, program.lower, program.upper) / columns
    sizes = _length(program.row_lower * rows, program.row_upper * rows, forced)
    if sizes <= 1e-9 * (widest := _length(program.lower / columns, program.upper / columns)):
        sizes = widest or 1.0
    curvature = float((abs(program.quadratic.diagonal()) * columns**2).mean())
    return float(np.clip(_length(program.cost * columns) / sizes + curvature or 1.0, 1e-50, 1e50))


def _iterate_at(form: ConvexQP, x: Array, y: Array) -> _Iterate:
    x = x.clip(form.lower, form.upper)
    reduced = _reduced_costs(form, x, y)
    is_pressed = x == np.where(reduced > 0, form.lower, form.upper)
    return _Iterate(x, y, np.where(is_pressed, reduced, 0.0))


def _reduced_costs(form: ConvexQP, x: Array, y: Array) -> Array:
    return np.asarray(form.cost + form.quadratic @ x + y @ form.matrix)


def _scaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    factors = np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return sparse.csr_array((matrix.data * factors, matrix.indices, matrix.indptr), matrix.shape)


def _length(*vectors: Array) -> float:
    """Of the finite entries."""
    joined = np.concatenate(vectors)
    return float(np.linalg.norm(joined[np.isfinite(joined)]))
