"""Solve one program with vertexadmm, HiGHS and OSQP, and put the results in a table's cells."""

import contextlib
import importlib.util
import io
import time
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse
from vertexadmm.programs.lp import LinearProgram

_OSQP_ITERATIONS = 200_000


class Run(NamedTuple):
    status: str
    objective: float
    iterations: int
    seconds: float


def timed_run(solve, *arguments, **options) -> Run:
    """Of `lp` or `flow`, with the set-up."""
    started = time.perf_counter()
    found = solve(*arguments, **options)
    return Run(found.status, found.objective, found.iterations, time.perf_counter() - started)


def by_highs(program: LinearProgram, limit: float, **options) -> Run:
    """Without `options`, by its default method, which for an LP is dual simplex."""
    highs, matrix, size = highspy.Highs(), program.matrix, len(program.cost)
    highs.silent()
    for name, value in {"time_limit": limit, **options}.items():
        assert highs.setOptionValue(name, value) == highspy.HighsStatus.kOk, name
    started, sign = time.perf_counter(), -1 if program.maximize else 1
    highs.addVars(size, program.lower, program.upper)
    highs.changeColsCost(size, np.arange(size), sign * program.cost)
    bounds = program.row_lower, program.row_upper
    highs.addRows(matrix.shape[0], *bounds, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    if (half := sparse.tril(sign * program.quadratic, format="csc")).nnz:
        highs.passHessian(size, half.nnz, 1, half.indptr, half.indices, half.data)
    highs.run()
    status = highs.getModelStatus().name.removeprefix("k").lower().replace("optimal", "converged")
    objective = sign * highs.getObjectiveValue() + program.constant
    return Run(status, objective, 0, time.perf_counter() - started)


def by_pdlp(program: LinearProgram, limit: float, tol: float) -> Run:
    """HiGHS's first-order method, after its presolve.

    HiGHS says "unknown" if PDLP has met its tolerance but the restored point does not. That counts.
    """
    run = by_highs(program, limit, solver="pdlp", kkt_tolerance=tol)
    return run._replace(status=run.status.replace("unknown", "converged"))


def by_osqp(program: LinearProgram, limit: float, tol: float = 1e-6) -> Run:
    """Its adaptive rho often keeps an LP from converging, so it gets a free second try without."""
    if not importlib.util.find_spec("osqp"):
        return Run("not installed", np.nan, 0, 0.0)
    first = _osqp(program, limit, tol, adapts=True)
    return first if first.status != "limit" else _osqp(program, limit, tol, adapts=False)


def _osqp(program: LinearProgram, limit: float, tol: float, *, adapts: bool) -> Run:
    import osqp

    started, sign, solver = time.perf_counter(), -1 if program.maximize else 1, osqp.OSQP()
    solver.setup(
        sparse.csc_matrix(sparse.triu(sign * program.quadratic)),
        sign * program.cost,
        sparse.csc_matrix(sparse.vstack([program.matrix, sparse.eye_array(len(program.cost))])),
        np.append(program.row_lower, program.lower),
        np.append(program.row_upper, program.upper),
        **{"eps_abs": tol, "eps_rel": tol, "polishing": True, "verbose": False},
        **{"max_iter": _OSQP_ITERATIONS, "time_limit": limit, "adaptive_rho": adapts},
    )
    with contextlib.redirect_stdout(io.StringIO()):
        info = solver.solve(raise_error=False).info
    names = {
        "solved": "converged",
        "primal infeasible": "infeasible",
        "dual infeasible": "unbounded",
    }
    objective = sign * info.obj_val + program.constant
    return Run(names.get(info.status, "limit"), objective, info.iter, time.perf_counter() - started)


def cells(ours: Run, highs: Run, osqp: Run) -> str:
    """Our iterations, seconds and error; HiGHS's seconds; OSQP's iterations and seconds."""

    def error(run: Run) -> str:
        if not run.status == highs.status == "converged":
            return run.status
        return f"{abs(run.objective - highs.objective) / max(abs(highs.objective), 1):.0e}"

    direct = f"{highs.seconds:.3f}" if highs.status != "timelimit" else f"over {highs.seconds:.0f}"
    own, other = (f"{r.iterations:,} | {r.seconds:.3f} | {error(r)}" for r in (ours, osqp))
    return f"{own} | {direct} | {other}"


def print_heading(*firsts: str) -> None:
    names = [*firsts, "Iterations", "Seconds", "Error", "HiGHS, s", "OSQP iterations", "s", "Error"]
    print(f"\n| {' | '.join(names)} |\n{'| --- ' * len(names)}|")
