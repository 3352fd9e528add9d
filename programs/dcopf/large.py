"""ADMM on the zones' boundaries alone, for networks whose zones are large.

Each block's function is its zone's least cost for given flows and angles on the ties. So an
iteration's state, its acceleration and its stopping test do not grow with the zones.
"""

import dataclasses
import time
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from vertexadmm import multiblock as mb
from vertexadmm.extend import Array

from .condensed import CondensedZone
from .dual_newton import SOLVED
from .finish import Finished, finish
from .formulation import Estimate, Formulation, Zone

#: Below this the stated problem is quick enough.
FEWEST_BUSES = 1_000
# Each tie and each connected part of a zone is a dense row of its QP.
_MOST_ROWS = 600
# At these residuals the binding limits are known. An infeasible run never gets there.
_SETTLED, _PATIENCE = 1e-3, 1_000
# Linear costs get this curvature until the finish, or a zone would swing from limit to limit.
_SMOOTHING = 1e-3
_CHECK_EVERY, _MEMORY = 25, 100
# A proximal step this short hardly moves the boundary.
_SHORT_STEP = 1e-5

# A solver changes as it works, so it must be out of reach of a checkpoint's digest of the problem.
_solvers: "WeakKeyDictionary[LeastCost, CondensedZone]" = WeakKeyDictionary()


class LeastCost:
    """A zone's least cost, as a function of its weighted boundary."""

    def __init__(self, zone: Zone) -> None:
        self._zone = zone

    @property
    def solver(self) -> CondensedZone:
        if self not in _solvers:
            _solvers[self] = CondensedZone(self._zone, _SMOOTHING)
        return _solvers[self]

    def prox(self, point: Array, step: float) -> Array:
        is_solved = self.solver.prox(point, step) == SOLVED
        return self.solver.boundary() if is_solved else np.full(len(point), np.nan)

    def value(self, point: Array) -> float:
        """By the tangent at a point close by."""
        way = self.prox(point, _SHORT_STEP) - point
        return self.solver.cost() + float(way @ way) / _SHORT_STEP


def suits(formulation: Formulation, buses: int, options: dict[str, Any]) -> bool:
    rows = max(len(zone.boundary) // 2 + len(zone.slack_rows) for zone in formulation.programs)
    is_plain = options["solver"] in ("exact", "auto") and "start" not in options
    is_plain &= bool(options.get("prove", True))  # without a finish, the smoothing would stay
    return is_plain and buses >= FEWEST_BUSES and len(formulation.ties) > 0 and rows <= _MOST_ROWS


def solve_large(
    formulation: Formulation, options: dict[str, Any]
) -> tuple[mb.Solution, Estimate | None] | None:
    """The run and its answer, which is None if nothing was proved. None if it could not begin."""
    started, whole = time.perf_counter(), formulation.whole()
    costs = [LeastCost(zone) for zone in formulation.programs]
    try:
        finisher = CondensedZone(whole.programs[0])
        zones = [cost.solver for cost in costs]
    except RuntimeError:  # reactances cancel, or a loop has none
        return None
    can_run = all(zone.prox(np.zeros(len(zone.zone.boundary)), 1.0) == SOLVED for zone in zones)
    # A zone that is infeasible by itself has no such function, and leaves nothing to iterate.
    functions = [mb.Proximable(c.value, c.prox) if can_run else mb.Zero() for c in costs]
    problem, method = formulation.boundary_problem(functions), _method(options, can_run)
    prepared = time.perf_counter() - started

    solution = _with_seconds(mb.solve(problem, **method), "partition", prepared)
    started = time.perf_counter()
    if can_run and solution.status != "numerical_error":
        _return_to(solution, zones)
    is_stalled = solution.status == "iteration_limit" and method["max_iter"] < options["max_iter"]
    if solution.status.endswith("_limit") and not is_stalled:
        values, multipliers = zip(*((z.values(), z.multipliers()) for z in zones), strict=True)
        return solution, formulation.estimate(values, multipliers)

    congestion = formulation.congestion([zone.congestion() for zone in zones])
    prices = formulation.by_bus([zone.multipliers() for zone in zones])
    finished = finish(finisher, congestion, prices, options["tol"])
    solution = _with_seconds(solution, "solve", time.perf_counter() - started)
    if finished is None:
        return solution, None
    solution = _ended(solution, finished, finisher.steps)
    if callback := options.get("callback"):
        callback({name: float(column[-1]) for name, column in solution.history.items()})
    return solution, whole.estimate([finished.x], [finished.multipliers])


def _method(options: dict[str, Any], can_run: bool) -> dict[str, Any]:
    """Keywords for `multiblock.solve`, which cannot prove anything of an oracle."""
    method = {"check_every": _CHECK_EVERY} | options | {"prove": False}
    if options.get("accelerator", "auto") in ("auto", "anderson"):
        method.setdefault("memory", _MEMORY)
    method["tol"] = _SETTLED if 0 < options["tol"] < _SETTLED else options["tol"]
    method["max_iter"] = min(options["max_iter"], _PATIENCE if can_run else 0)
    return method


def _return_to(solution: mb.Solution, zones: list[CondensedZone]) -> None:
    """Solve each zone here as at the last iterate: x is the prox of x plus a subgradient."""
    slopes: dict[Any, list[Array]] = {name: [] for name in solution.values}
    pairs: dict[Any, Array] = solution.multipliers
    for (first, second), y in pairs.items():
        slopes[first].append(-y)
        slopes[second].append(y)
    step = 1 / solution.report["rho"]
    for name, own in slopes.items():
        zones[name].prox(solution[name] + step * np.concatenate(own), step)


def _ended(solution: mb.Solution, finished: Finished, steps: int) -> mb.Solution:
    """The finished point is the history's last row."""
    history = solution.history
    is_kept = np.isfinite(history["objective"])  # a zone's multipliers may have run away
    last = {name: rows[-1] for name, rows in history.items()} | finished.figures
    history = {name: np.append(rows[is_kept], last[name]) for name, rows in history.items()}
    report = {name: finished.figures.get(name, value) for name, value in solution.report.items()}
    return dataclasses.replace(
        solution,
        status=finished.status,
        diagnosis=mb.Diagnosis.proven(finished.status),
        history=history,
        report=report | {"finishing_steps": steps},
    )


def _with_seconds(solution: mb.Solution, phase: str, more: float) -> mb.Solution:
    seconds = solution.seconds | {phase: solution.seconds[phase] + more}
    return dataclasses.replace(solution, seconds=seconds)
