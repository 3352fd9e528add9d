"""Fit one model to the rows of all agents."""

import contextlib
import dataclasses
import logging
import math
import numbers
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

import vertexadmm as vx
from vertexadmm import multiblock as mb
from vertexadmm.extend import (
    Array,
    for_several_runs,
    on_graph,
    recast,
    settings_after,
    without_negative_zero,
)
from vertexadmm.multiblock import MultiblockResult

from .. import defaults
from .accuracy import Judge
from .model import AgentModel, checked_table

# ADMM's residuals are first brought to this share of the tolerance, and then lower as needed.
_MARGIN, _SAFE_RESIDUAL, _LEAST_RESIDUAL = 0.1, 1e-10, 1e-15
# A stage aims at no less than the first share of the last one's residuals; if only the proof is
# missing, at the second.
_LEAST_SHARE, _UNPROVEN_SHARE = 1e-3, 1e-2
_SHORTEST_STAGE = 1_000

_log = logging.getLogger("vertexadmm")


@dataclass(frozen=True, kw_only=True)
class Consensus(MultiblockResult):
    """What the agents agreed on."""

    #: The median of the agents' estimates. An intercept comes last.
    coefficients: Array
    #: Each agent's own coefficients, a row for each of `ids()`.
    estimates: Array = field(repr=False)


def consensus(
    graph: vx.Graph,
    agents: Iterable[Hashable],
    features: ArrayLike,
    targets: ArrayLike,
    *,
    l1: float = 0.0,
    intercept: bool = False,
    tol: float | None = None,
    **options: Any,
) -> Consensus:
    """Minimise `|features @ x - targets|**2 / 2 + l1 * sum(abs(x))` over a connected network.

    Args:
        graph: The network of agents.
        agents: For each row, the id of the vertex that holds it.
        features: A matrix with a row for each observation.
        targets: A number for each row.
        l1: The lasso's penalty. 0 is least squares.
        intercept: Also fit a constant, without a penalty. It is the last coefficient.
        tol: The largest error of any agent, as a share of the largest coefficient. By default 1e-8.
        **options: Keywords for `vertexadmm.multiblock.solve`.
    """
    check_l1(l1)
    tol = defaults.CONSENSUS_TOL if tol is None else tol
    if not (isinstance(tol, numbers.Real) and 0 < tol < 1):
        raise vx.InputError(f"tol must lie between 0 and 1, not {tol!r}")
    if not isinstance(graph, vx.Graph):
        raise vx.InputError(f"the network must be a Graph, not {type(graph).__name__}")
    graph = graph.as_general()
    owners = graph.numbers(agents)
    table = checked_table(features, targets, len(owners), intercept)
    weights = np.full(table.shape[1] - 1, float(l1))
    if intercept:
        weights[-1] = 0.0
    model = AgentModel(graph, owners, table, weights)
    del table  # it may be large
    judge = Judge(model)
    if not l1 and (rank := judge.rank) < len(weights):
        cause = f"only {rank} of the {len(weights)} features are independent"
        _log.warning("%s, so this is one of many equally good fits", cause)

    solution, error = _solve_in_stages(model, judge, tol, options)
    middle, estimates = model.median(solution), model.estimates(solution) * model.units
    first, second = model.links
    report = {
        "objective": judge.objective(middle),
        "max_violation": float(np.abs(estimates[first] - estimates[second]).max(initial=0)),
        "error": error,
        "links": len(first),
        "subdivisions": solution.report["subdivisions"],
    }
    return recast(
        solution,
        Consensus,
        report=report,
        history=model.in_users_units(solution),
        coefficients=without_negative_zero(middle * model.units),
        estimates=estimates,
        **on_graph(graph, {"estimate": estimates}),
    )


def check_l1(l1: float) -> None:
    if not (isinstance(l1, numbers.Real) and 0 <= l1 < math.inf):
        raise vx.InputError(f"l1 must be a finite number that is not negative, not {l1!r}")


def _solve_in_stages(
    model: AgentModel, judge: Judge, tol: float, options: dict[str, Any]
) -> tuple["mb.Solution", float]:
    """Go on with smaller residuals until the coefficients are within `tol`, and proven."""
    options = dict(for_several_runs(cast("vx.Settings", options)))
    max_iter = (
        defaults.CONSENSUS_MAX_ITER if options.get("max_iter") is None else options["max_iter"]
    )
    residual = max(_MARGIN * tol, _SAFE_RESIDUAL)
    # The judge proves the fit on the pooled rows, which are far fewer than the agents' together.
    options.update(tol=residual, max_iter=max_iter, prove=False)
    problem, solution = _first_stage(model, options)
    before, was_cut_short = math.inf, False
    while True:
        error, has_converged = judge.verdict(model.estimates(solution), model.median(solution), tol)
        if has_converged:
            return _ended(solution, "converged"), error
        if solution.iterations >= max_iter:
            return _ended(solution, "iteration_limit"), error
        if solution.status == "time_limit":
            return solution, error
        # The problem is feasible and bounded, so any other verdict comes from rounding too.
        has_failed = solution.status not in ("converged", "iteration_limit")
        is_stuck = (was_cut_short or residual == _LEAST_RESIDUAL) and not error < before / 2
        if has_failed or is_stuck:
            return _ended(solution, "numerical_error"), error

        share = _UNPROVEN_SHARE if error <= tol else max(_MARGIN * tol / error, _LEAST_SHARE)
        residual = max(residual * share, _LEAST_RESIDUAL)
        # These residuals may lie below rounding, so a stage must end without them.
        rest: Any = settings_after(cast("vx.Settings", options), solution)
        length = min(max(2 * solution.iterations, _SHORTEST_STAGE), rest["max_iter"])
        rest.update(tol=residual, max_iter=length, start=solution)
        if options.get("solver") != "adaptive":
            rest["rho"] = solution.report["rho"]
        later = mb.solve(problem, **rest)
        solution, before = later.after(solution), error
        was_cut_short = later.status == "iteration_limit"


def _first_stage(model: AgentModel, options: dict[str, Any]) -> tuple["mb.Problem", "mb.Solution"]:
    """A run that release 0.1.0 began goes on with its rows multiplied out, as they were there."""
    problem = model.problem(model.keeps_rows)
    try:
        return problem, mb.solve(problem, **options)
    except vx.InputError as error:
        if not (model.keeps_rows and "checkpoint is of a run with other options" in error.cause):
            raise
        with contextlib.suppress(vx.InputError):
            problem = model.problem(keeps_rows=False)
            return problem, mb.solve(problem, **options)
        raise


def _ended(solution: "mb.Solution", status: str) -> "mb.Solution":
    """ADMM's diagnosis would speak of its residuals, which do not decide the status."""
    diagnosis = solution.diagnosis._replace(case=None, is_certain=False, meaning="")
    if status == "converged":
        diagnosis = mb.Diagnosis.proven(status)
    return dataclasses.replace(solution, status=status, diagnosis=diagnosis)
