"""Consensus ADMM against OSQP and Clarabel, on the same ground program and one core each.

python bench/psl_solvers.py           a few minutes
python bench/psl_solvers.py --quick   two small cases
"""

import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import clarabel
import numpy as np
import osqp
import scipy.sparse as sparse
from common.measure import SHARED, options_parser
from psl import voter_model
from vertexadmm.programs.psl.data.config import read_config
from vertexadmm.programs.psl.inference.ground_model import GroundModel

from vertexadmm.admm import HingeProblem, solve
from vertexadmm.admm.terms import EQUALITY, HINGE, INEQUALITY, SQUARED_HINGE
from vertexadmm.defaults import ADMM_TOL

Answer = tuple[str, np.ndarray]


def quadratic_program(problem: HingeProblem) -> tuple:
    """P, q, A, l and u, with a slack variable for each loss."""
    terms, size = problem.terms(), problem.variables
    rows = sparse.csr_matrix(
        (terms.coefficients, terms.variables, terms.offsets), (len(problem), size)
    )
    soft = terms.kinds < INEQUALITY
    slacks, weights, kinds = (
        -sparse.eye(len(problem)).tocsc()[:, soft],
        *(array[soft] for array in (terms.weights, terms.kinds)),
    )
    # A squared slack needs no sign: its optimum is never negative.
    boxed = np.append(np.ones(size, bool), kinds == HINGE)
    matrix = sparse.vstack([sparse.hstack([rows, slacks]), sparse.eye(len(boxed)).tocsr()[boxed]])
    lower = np.where(terms.kinds == EQUALITY, -terms.constants, -np.inf)
    upper = np.r_[-terms.constants, np.ones(size), np.full(boxed.sum() - size, np.inf)]
    squares = sparse.diags(np.r_[np.zeros(size), 2 * weights * (kinds == SQUARED_HINGE)])
    linear = np.r_[np.zeros(size), weights * (kinds == HINGE)]
    return squares.tocsc(), linear, matrix.tocsc(), np.r_[lower, np.zeros(boxed.sum())], upper


def by_us(problem: HingeProblem, _: tuple) -> Answer:
    solution = solve(problem, threads=1)
    return solution.status, solution.values


def by_osqp(_: HingeProblem, program: tuple) -> Answer:
    solver, tol = osqp.OSQP(), ADMM_TOL
    solver.setup(*program, eps_abs=tol, eps_rel=tol, max_iter=10**6, verbose=False)
    result = solver.solve(raise_error=False)
    return result.info.status, result.x


def by_clarabel(_: HingeProblem, program: tuple) -> Answer:
    squares, linear, matrix, lower, upper = program
    matrix, equal = matrix.tocsr(), lower == upper
    above, below = ~equal & (upper < np.inf), ~equal & (lower > -np.inf)
    rows = sparse.vstack([matrix[equal], matrix[above], -matrix[below]]).tocsc()
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_rel = settings.tol_feas = ADMM_TOL
    bounds = np.r_[upper[equal], upper[above], -lower[below]]
    result = clarabel.DefaultSolver(squares, linear, rows, bounds, cones, settings).solve()
    return str(result.status).lower(), np.array(result.x)


def within(limit: float, method: Callable[..., Answer], problem: HingeProblem) -> str:
    """In a process of its own, because a factorisation heeds no time limit."""
    program = quadratic_program(problem)
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def attempt() -> None:
        started = time.perf_counter()
        sender.send((*method(problem, program), time.perf_counter() - started))

    process = multiprocessing.get_context("fork").Process(target=attempt)
    process.start()
    sender.close()
    answer = receiver.recv() if receiver.poll(limit) else None
    process.kill()
    process.join()
    if answer is None:
        return f"over {limit:g} s"
    status, values, seconds = answer
    terms = problem.terms()
    losses = terms.losses(np.clip(values[: problem.variables], 0, 1))
    violation = losses[terms.kinds >= INEQUALITY].max(initial=0)
    return f"{seconds:7.3f} s  {terms.weights @ losses:12.5f}  off by {violation:.0e}  {status}"


def chain(links: int) -> HingeProblem:
    """Hard implications in a row, pulled up at the first and down at the last."""
    problem = HingeProblem(links + 1)
    problem.add("inequality", np.column_stack([np.arange(links), np.arange(links) + 1]), [1, -1])
    problem.add("squared_hinge", [[0], [links]], [[-1], [1]], [0.9, -0.1])
    return problem


def problems(quick: bool) -> Iterator[tuple[str, HingeProblem]]:
    links = 30 if quick else 1000
    yield f"a chain of {links:,}", chain(links)
    cases = ["smokers", "epinions", "cora", "cora-linear", "social-network-linear", "stance"]
    for case in cases[: 1 if quick else None]:
        if (path := SHARED / "data" / "psl" / case / "config.json").exists():
            yield case, GroundModel(read_config(path)).problem
    for linear in [] if quick else [False, True]:
        with tempfile.TemporaryDirectory() as scratch:
            path = voter_model(Path(scratch), 50_000, linear)
            yield "50,000 voters" + ", linear" * linear, GroundModel(read_config(path)).problem


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("--time-limit", type=float, default=20.0)
    options = parser.parse_args()
    for name, problem in problems(options.quick):
        print(f"{name}: {len(problem):,} ground rules")
        solve(problem, threads=1, max_iter=10)  # loads the compiled code
        for solver, method in {"ours": by_us, "OSQP": by_osqp, "Clarabel": by_clarabel}.items():
            print(f"  {solver:10}{within(options.time_limit, method, problem)}", flush=True)


if __name__ == "__main__":
    main()
