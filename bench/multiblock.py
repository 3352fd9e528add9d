"""Multiblock problems against Clarabel and OSQP, all at a tolerance of 1e-6 and on one thread.

Every solver's time runs from arrays to the answer, with its set-up and after a first call. Errors
are in the objective, against Clarabel's.
"""

import os
import time
from collections.abc import Callable
from typing import NamedTuple

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import clarabel
import numpy as np
from common import divided_work
from common.measure import options_parser
from scipy import sparse

from vertexadmm import multiblock as mb

TOL, SECONDS = 1e-6, 5.0


class Case(NamedTuple):
    """A problem as we state it, and as `min x'Px / 2 + q'x` with `lower <= Ax <= upper`."""

    name: str
    build: Callable[[mb.Problem], None]
    P: object
    q: np.ndarray
    A: object
    lower: np.ndarray
    upper: np.ndarray
    #: The order of a semidefinite matrix whose scaled triangle x is, if any.
    order: int = 0


def separable(name, curvature, cost, A, rhs):
    count = len(cost)

    def build(problem):
        problem.add_blocks("x", count, f=mb.SeparableQuadratic(curvature, cost), g=mb.Box(0, 1))
        problem.add_constraints("rows", {"x": A}, rhs)

    rows = sparse.vstack([A, sparse.eye_array(count)])
    bounds = np.r_[rhs, np.zeros(count)], np.r_[rhs, np.ones(count)]
    return Case(name, build, sparse.diags_array(curvature), cost, rows, *bounds)


def scattered(rng, rows, columns):
    """Three entries in each column."""
    places = rng.integers(rows, size=3 * columns), np.arange(3 * columns) // 3
    return sparse.csr_array((rng.uniform(0.5, 2, 3 * columns), places), (rows, columns))


def allocation(rng, count):
    A, name = scattered(rng, 50, count), f"Allocation: {count:,} scalar blocks, 50 budgets"
    return separable(name, rng.uniform(1, 2, count), -rng.random(count), A, A.sum(axis=1) / 4)


def sparse_qp(rng, count):
    A, name = scattered(rng, count // 4, count), f"Random sparse QP, {count:,} variables"
    return separable(name, rng.uniform(0.1, 2, count), -rng.random(count), A, A @ rng.random(count))


def sparse_lp(rng, count):
    A, name = scattered(rng, count // 2, count), f"Random sparse LP, {count:,} variables"
    return separable(name, np.zeros(count), rng.normal(size=count), A, A @ rng.random(count))


def total_variation(name, signal, steps, weight):
    edges, count = steps.shape

    def build(problem):
        problem.add_blocks("x", count, f=mb.Quadratic(1, -signal))
        problem.add_blocks("step", edges, g=mb.L1(weight))
        problem.add_constraints("steps", {"x": steps, "step": -1})

    eye, P = sparse.eye_array(edges), sparse.diags_array(np.r_[np.ones(count), np.zeros(edges)])
    A, q = sparse.block_array([[steps, eye], [-steps, eye]]), np.r_[-signal, np.full(edges, weight)]
    return Case(name, build, P, q, A, np.zeros(2 * edges), np.full(2 * edges, np.inf))


def differences(count):
    return sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)


def image(rng, side):
    along, eye = differences(side), sparse.eye_array(side)
    steps = sparse.vstack([sparse.kron(along, eye), sparse.kron(eye, along)])
    clean = np.kron(rng.random((5, 5)), np.ones((side // 5, side // 5))).ravel()
    name = f"Total variation, {side} by {side} image"
    return total_variation(name, clean + 0.1 * rng.normal(size=side**2), steps, 0.1)


def chain(rng, count):
    signal = np.repeat(rng.normal(size=10), count // 10) + rng.normal(size=count)
    return total_variation(f"Total variation, chain of {count:,}", signal, differences(count), 50.0)


def lasso(rng, count):
    rows = count // 10
    A = rng.normal(size=(rows, count))
    b = A[:, :10].sum(axis=1) + rng.normal(size=rows)
    weight = 0.1 * abs(b @ A).max()

    def build(problem):
        problem.add_block("x", count, f=mb.LeastSquares(A, b), g=mb.L1(weight))

    # The peers' variables are x, bounds on its size, and the residual.
    eye, residual, nothing = sparse.eye_array(count), sparse.eye_array(rows), np.zeros(2 * count)
    P = sparse.diags_array(np.r_[nothing, np.ones(rows)])
    q = np.r_[np.zeros(count), np.full(count, weight), 0 * b]
    matrix = sparse.block_array([[A, None, -residual], [eye, eye, None], [-eye, eye, None]])
    name = f"Dense lasso, {rows} by {count:,}"
    return Case(name, build, P, q, matrix, np.r_[b, nothing], np.r_[b, nothing + np.inf])


def correlation(rng, order):
    target = rng.uniform(-1, 1, (order, order))
    target = (target + target.T) / 2

    def build(problem):
        f, g = mb.Quadratic(1, -target), mb.PositiveSemidefinite()
        problem.add_block("X", (order, order), f=f, g=g)
        problem.add_constraint("diagonal", {"X": mb.Extract(np.diag_indices(order))}, 1)

    rows, columns = np.tril_indices(order)
    eye, q = sparse.eye_array(len(rows), format="csr"), -target[rows, columns]
    q[rows != columns] *= 2**0.5
    name, ones = f"Nearest correlation matrix, {order} by {order}", np.ones(order)
    return Case(name, build, eye, q, eye[rows == columns], ones, ones, order)


def by_us(case):
    problem = mb.Problem()
    case.build(problem)
    solution = mb.solve(problem, tol=TOL, time_limit=SECONDS, workers=1, threads=1)
    return solution.status == "converged", solution.objective, solution.iterations


def by_clarabel(case):
    A, is_equation = sparse.csr_array(case.A), case.lower == case.upper
    above, below = ~is_equation & (case.upper < np.inf), ~is_equation & (case.lower > -np.inf)
    parts = [A[is_equation], A[above], -A[below]]
    rhs = [case.upper[is_equation], case.upper[above], -case.lower[below]]
    cones = [clarabel.ZeroConeT(len(rhs[0])), clarabel.NonnegativeConeT(len(rhs[1]) + len(rhs[2]))]
    if case.order:
        parts.append(-sparse.eye_array(len(case.q)))
        rhs.append(np.zeros(len(case.q)))
        cones.append(clarabel.PSDTriangleConeT(case.order))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOL
    P, A = sparse.triu(case.P, format="csc"), sparse.vstack(parts, "csc")
    answer = clarabel.DefaultSolver(P, case.q, A, np.concatenate(rhs), cones, settings).solve()
    return str(answer.status) == "Solved", answer.obj_val, answer.iterations


def by_osqp(case):
    import osqp

    solver, (P, A) = osqp.OSQP(), map(sparse.csc_matrix, (sparse.triu(case.P), case.A))
    limits = {"eps_abs": TOL, "eps_rel": TOL, "max_iter": 10**9, "time_limit": SECONDS}
    solver.setup(P, case.q, A, case.lower, case.upper, verbose=False, **limits)
    info = solver.solve(raise_error=False).info
    return info.status == "solved", info.obj_val, info.iter


#: Each with its quick and its full size.
CASES = [
    (allocation, 2_000, 100_000),
    (sparse_qp, 400, 8_000),
    (correlation, 10, 50),
    (lasso, 260, 2_000),
    (image, 20, 100),
    (sparse_lp, 100, 1_000),
    (chain, 200, 5_000),
    (sparse_qp, 40, 40),
]


def main():
    parser = options_parser(__doc__)
    parser.add_argument("--divided", action="store_true", help="memory and time on several cores")
    options = parser.parse_args()
    quick = options.quick
    if options.divided:
        divided_work.main(quick)
        return
    for make, size, _ in CASES:
        by_us(make(np.random.default_rng(0), size))
    by_osqp(sparse_qp(np.random.default_rng(0), 40))

    def timed(solver, case):
        started = time.perf_counter()
        is_solved, objective, iterations = solver(case)
        return is_solved, objective, iterations, time.perf_counter() - started

    print("| Problem | Iterations | Seconds | Error | Clarabel's time over ours | OSQP's |")
    print("| --- " * 6 + "|")
    for make, *sizes in CASES:
        case = make(np.random.default_rng(0), sizes[not quick])
        is_solved, objective, iterations, seconds = timed(by_us, case)
        peers = [timed(by_clarabel, case), *([] if case.order else [timed(by_osqp, case)])]
        error = abs(objective / peers[0][1] - 1)
        assert peers[0][0] and (error < 100 * TOL or not is_solved), case.name
        ratios = [f"{'' if ok else 'over '}{spent / seconds:.3g}" for ok, *_, spent in peers]
        cells = [case.name, f"{iterations:,}", f"{'' if is_solved else 'over '}{seconds:.2f}"]
        print("|", " | ".join([*cells, f"{error:.0e}", *ratios, "no cones"][:6]), "|", flush=True)


if __name__ == "__main__":
    main()
