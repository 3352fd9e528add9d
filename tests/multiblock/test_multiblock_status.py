"""Statuses, certificates and diagnoses; and inputs on which other ADMM solvers have misbehaved."""

import functools

import numpy as np
import pytest
from multiblock_cases import by_clarabel, flatten, lasso, random_problem
from scipy import optimize, sparse

import vertexadmm as vx
from vertexadmm import multiblock as mb
from vertexadmm.multiblock.reformulation import sides

INF = np.inf
solve = functools.partial(mb.solve, max_iter=20_000)
METHODS = [{}, {"solver": "linearized"}, {"solver": "adaptive"}, {"accelerator": "none"}]


def linear_program(c, A, lower, upper, bounds=(-INF, INF)):
    problem = mb.Problem()
    problem.add_blocks("x", len(c), f=mb.Linear(c), g=mb.Box(*bounds))
    problem.add_constraints("rows", {"x": A}, lower=lower, upper=upper)
    return problem


@pytest.mark.parametrize("seed", range(12))
def test_random_linear_programs_get_the_status_of_highs_and_a_proof(seed):
    rng = np.random.default_rng(seed)
    A, c = rng.normal(size=(4 + seed % 3 * 4, 6)), rng.normal(size=6)
    b = rng.normal(size=len(A))
    solution = solve(linear_program(c, A, -INF, b, (0, INF)), **METHODS[seed % 2])
    feasible = optimize.linprog(0 * c, A, b).success
    best = optimize.linprog(c, A, b)
    assert solution.status == (
        "converged" if best.success else "unbounded" if feasible else "infeasible"
    )
    assert solution.diagnosis.is_certain
    if best.success:
        assert solution.objective == pytest.approx(best.fun, abs=1e-5)
        assert solution.certificate is None
    elif feasible:
        ray = solution.certificate["x"]
        assert ray.min() >= 0 and (A @ ray).max() < 1e-7 and c @ ray < -1e-3
        assert (A @ solution.values["x"] - b).max() < 1e-5
    else:
        y = solution.certificate["rows"]
        assert y.min() >= 0 and (y @ A).min() > -1e-7 and y @ b < -1e-3


@pytest.mark.parametrize("method", [*METHODS, {"workers": 3}], ids=str)
def test_disjoint_balls_get_a_separating_plane(method):
    problem, centre = mb.Problem(), np.array([2.0, 1.0])
    problem.add_block("a", 2, g=mb.Ball())
    problem.add_block("b", 2, f=mb.Quadratic(1), g=mb.Ball(1, centre))
    problem.add_constraint("meet", {"a": 1, "b": -1})
    solution = solve(problem, **method)
    assert (solution.status, solution.diagnosis.case) == ("infeasible", "F")
    y = solution.certificate["meet"]
    assert -y @ centre > 2 * np.linalg.norm(y)


@pytest.mark.parametrize(
    "g",
    [
        mb.SecondOrderCone(),
        mb.RotatedCone(),
        mb.Proximable(None, lambda x, step: np.maximum(x, 0)),
        mb.Transformed(mb.Ball(), 2.0, 0.5),
        mb.Polyhedron(np.eye(3), lower=0),
        mb.AffineSet(np.eye(3)[:1], 0),
    ],
    ids=lambda g: type(g).__name__,
)
def test_a_set_that_misses_the_constraint(g):
    problem = mb.Problem()
    problem.add_block("x", 3, f=mb.Quadratic(1), g=g)
    problem.add_block("slack", g=mb.Nonnegative())
    problem.add_constraint("below", {"x": [1, 0, 0], "slack": 1}, -1)
    solution = solve(problem)
    assert solution.status == "infeasible" and solution.certificate["below"] > 0


@pytest.mark.parametrize(
    "g", [mb.AffineSet([[1, 1], [2, 2]], [0, 1]), mb.Polyhedron([[1, 1]], 3, 4, (0, 1))]
)
def test_an_empty_set(g):
    problem = mb.Problem()
    problem.add_block("x", 2, g=g)
    problem.add_block("z", 2, f=mb.Quadratic(1))
    problem.add_constraint("x", {"x": 1, "z": -1})
    solution = solve(problem, max_iter=2_000)
    assert solution.status == "infeasible" and solution.certificate["set", "x"].any()


@pytest.mark.parametrize("method", [*METHODS, {"workers": 3}], ids=str)
def test_a_ray_in_a_cone(method):
    problem = mb.Problem()
    problem.add_block("x", 3, f=mb.Linear([1, -2, 0]), g=mb.SecondOrderCone())
    problem.add_block("z", f=mb.Quadratic(1))
    problem.add_constraint("third", {"x": [0, 0, 1], "z": -1}, 1)
    solution = solve(problem, **method)
    assert (solution.status, solution.diagnosis.case) == ("unbounded", "E")
    t, u, v = solution.certificate["x"]
    assert np.hypot(u, v) <= t + 1e-12 and t - 2 * u < 0 and abs(v) < 1e-6


def test_a_slight_curvature_is_not_a_ray():
    problem = mb.Problem()
    problem.add_block("x", f=mb.Quadratic(1e-9, -1))
    problem.add_block("z", g=mb.Nonnegative())
    problem.add_constraint("equal", {"x": 1, "z": -1})
    solution = solve(problem)
    assert solution.status == "converged" and solution.values["z"] == pytest.approx(1e9, rel=1e-5)


def pathological(case):
    """Liu, Ryu and Yin's conic programs, with the cone `x[0] >= |x[1:]|` or `2uv >= w**2`."""
    cone, cost, rows, rhs = {
        "A": (mb.SecondOrderCone(), [1, 0, 0], [[0, 1, 0]], [1]),
        "B": (mb.SecondOrderCone(), [0, 0, 1], [[1, 0, 0], [0, 1, 0]], [1, 1]),
        "C": (mb.RotatedCone(), [1, 0, 0], [[0, 0, 1]], [2**0.5]),
        "E": (mb.RotatedCone(), [0, 0, 1], [[1, 0, 0]], [1]),
        "F": (mb.SecondOrderCone(), [0, 0, 0], [[1, 1, 0], [0, 0, 1]], [0, 1]),
    }[case]
    return mb.Linear(cost), cone, mb.AffineSet(rows, rhs)


@pytest.mark.parametrize("method", [{}, {"adapter": "none", "accelerator": "none"}], ids=str)
@pytest.mark.parametrize("case", "ABCDEF")
def test_diagnosis(case, method):
    problem = mb.Problem()
    for part in {"D": "BC"}.get(case, case):
        cost, cone, rows = pathological(part)
        problem.add_block(part, 3, f=cost, g=rows)
        problem.add_block((part, "cone"), 3, g=cone)
        problem.add_constraint(part, {part: 1, (part, "cone"): -1})
    solution = solve(problem, tol=1e-12, max_iter=2_000, **method)
    assert solution.status == ("converged" if case == "A" else "iteration_limit")
    assert solution.diagnosis.is_certain == (case == "A")
    # Accelerators and adapters blur the trends, but must not make a false one.
    assert solution.diagnosis.case in ([case] if method else [case, None])


def test_limits_return_the_last_iterate():
    problem = random_problem(1)[0]
    short = solve(problem, max_iter=7)
    assert (short.status, short.iterations, short.diagnosis.case) == ("iteration_limit", 7, None)
    assert short.history["iteration"][-1] == 7 and short.max_violation > 1e-4
    assert solve(problem, max_iter=0).iterations == 0
    assert solve(problem, tol=1e-300, max_iter=10**9, time_limit=0.05).status == "time_limit"


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_gap_of_1e_4_between_two_rows_is_infeasible(method):  # osqp/osqp 255
    problem = linear_program([1], [[1], [1]], [-INF, 1e-4], [0, INF])
    assert solve(problem, **method).status == "infeasible"


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_feasible_set_of_one_point(method):  # osqp/osqp 485
    A, point = np.array([[1.0, 0], [0, 1], [-1, -1], [-3, 1e-3]]), np.array([0.1, 1 / 3])
    solution = solve(linear_program([1, -2], A, A @ point, INF), **method)
    assert solution.status == "converged"
    assert solution.values["x"] == pytest.approx(point, abs=1e-5)


@pytest.mark.parametrize("as_bounds", [False, True])
def test_a_ray_without_a_feasible_point_is_infeasible(as_bounds):  # cvxgrp/scs 14
    problem = linear_program([-1, -1], [[1, 0], [1, 0]], [0, -INF], [INF, -1])
    if as_bounds:
        problem = linear_program([-1, -1], [[1, 0]], -INF, 5, ([0, -INF], [-1, INF]))
    solution = solve(problem)
    assert solution.status == "infeasible"
    assert not as_bounds or "block 'x' leave no value at [0]" in solution.diagnosis.meaning


@pytest.mark.parametrize("big", [1e20, 1e30])
def test_infinite_bounds_are_absent(big):  # jump-dev/SCS.jl 170, qpsolvers/qpbenchmark 19
    first, second = (
        solve(linear_program([-1], [[1], [1]], -size, [10, size], (-size, size)))
        for size in (INF, big)
    )
    assert first.status == "converged" and first.values["x"] == pytest.approx([10])
    assert (second.iterations, second.objective) == (first.iterations, first.objective)


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("part", ["f", "g"])
def test_nan_is_never_a_solution(part, method):  # osqp/osqp 393
    with pytest.raises(vx.InputError, match=r"block 'x'.*linear term\[1\] is NaN"):
        linear_program([1, np.nan], np.eye(2), 0, 1)
    broken = {
        "f": mb.Smooth(lambda x: 0.0, lambda x: np.where(x < 1, 0.0, np.nan), 1.0),
        "g": mb.Proximable(None, lambda x, step: np.where(x < 1, x, np.nan)),
    }
    problem = mb.Problem()
    problem.add_block("x", **{part: broken[part]})
    problem.add_block("z", f=mb.Quadratic(1, -5))
    problem.add_constraint("equal", {"x": 1, "z": -1})
    endings = {"numerical_error", "iteration_limit" * (part == "f")}  # backtracking may avoid it
    assert solve(problem, max_iter=500, **method).status in endings


def test_large_rows_do_not_excuse_small_ones():  # osqp/osqp 609
    A = np.array([[1e7, 2e7, 1e7], [1, 0, 0], [0, 1, -1]])
    lower, upper = np.array([3e9, 0, 0.5]), np.array([3e9, INF, INF])
    solution = solve(linear_program([5, 1, 0.1], A, lower, upper, ([-INF, 0, 0], INF)))
    x = solution.values["x"]
    misses = np.maximum(lower - A @ x, A @ x - upper)
    assert solution.status == "converged" and x[1:].min() >= 0 and x[0] > -2e-6
    assert solution.max_violation == pytest.approx(max(misses.max(), 0), abs=1e-6)


@pytest.mark.parametrize("adapter", ["none", "spectral", "residual-balancing"])
@pytest.mark.parametrize("accelerator", ["none", "auto"])
def test_adapting_converges_on_an_svm_dual(adapter, accelerator):  # osqp/osqp 151
    rng, problem = np.random.default_rng(0), mb.Problem()
    labels = np.repeat([1.0, -1.0], 10)
    signed = (rng.normal(size=(20, 2)) + labels[:, None] / 2) * labels[:, None]
    P, q = signed @ signed.T, -np.ones(20)
    problem.add_block("alpha", 20, f=mb.Quadratic(P, q), g=mb.Box(0, 10))
    problem.add_constraint("balance", {"alpha": labels})
    solution = solve(problem, adapter=adapter, accelerator=accelerator)
    rows, upper = np.vstack([labels, np.eye(20)]), np.r_[0, np.full(20, 10.0)]
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(by_clarabel(P, q, rows, 0 * upper, upper)[1], 1e-5)


def test_anderson_survives_a_singular_history():  # cvxgrp/scs 93 and 88
    """More columns than rows, and a tolerance that keeps it going once all steps are 0."""
    problem, x, *_ = lasso()
    solution = solve(problem, accelerator="anderson", memory=200, tol=1e-300, max_iter=1_500)
    assert solution.status == "iteration_limit"
    assert flatten(solution.values) == pytest.approx(x, abs=1e-8)


def test_the_clock_decides_nothing():  # osqp/osqp 583
    problem = random_problem(2, curved=False)[0]
    quick = solve(problem)
    slow = solve(problem, callback=lambda row: sum(range(50_000)), time_limit=600)
    assert len(set(quick.history["rho"])) > 1
    assert flatten(slow.values).tobytes() == flatten(quick.values).tobytes()


def test_a_long_chain_of_l1_terms():  # snap-stanford/snapvx 31
    rng, problem, n = np.random.default_rng(0), mb.Problem(), 500
    signal = np.repeat(rng.normal(size=5), 100) + rng.normal(size=n)
    steps = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
    problem.add_blocks("x", n, g=mb.Transformed(mb.L1(), shift=-signal))
    problem.add_blocks("step", n - 1, g=mb.L1(5.0))
    problem.add_constraints("chain", {"x": steps, "step": -1})
    solution = solve(problem)
    terms, eye = sparse.vstack([sparse.eye_array(n), 5 * steps]), sparse.eye_array(2 * n - 1)
    best = optimize.linprog(
        np.r_[np.zeros(n), np.ones(4 * n - 2)],
        A_eq=sparse.hstack([terms, eye, -eye]),
        b_eq=np.r_[signal, np.zeros(n - 1)],
        bounds=[(None, None)] * n + [(0, None)] * (4 * n - 2),
    )
    x = solution.values["x"]
    assert solution.status == "converged"
    assert abs(x - signal).sum() + 5 * abs(steps @ x).sum() == pytest.approx(best.fun, rel=1e-5)


def test_a_variable_cannot_be_in_two_blocks():  # snap-stanford/snapvx 2
    problem, shared = mb.Problem(), mb.Quadratic(1, -2)
    problem.add_block("x", f=shared)
    with pytest.raises(vx.InputError, match="block 'x': the name is taken"):
        problem.add_block("x", f=shared)


def test_rho_is_positive_even_without_an_objective():  # Pyomo/mpi-sppy 560
    problem = linear_program([0, 0], [[1, 1], [1, -1]], [3, 1], [3, 1])
    for rho in 0, -1, np.nan, INF:
        with pytest.raises(vx.InputError, match="rho must be above 0"):
            solve(problem, rho=rho)
    solution = solve(problem)
    assert solution.history["rho"].min() > 0
    assert solution.status == "converged" and solution.values["x"] == pytest.approx([2, 1], 1e-5)


@pytest.mark.parametrize(
    ("method", "limit", "own", "expected"),
    [
        ("milp", 2, {}, 2),
        ("milp", 900, {}, 60),
        ("milp", 2, {"time_limit": 5}, 5),
        ("anneal", 2, {}, None),
    ],
)
def test_the_time_limit_reaches_milp(monkeypatch, method, limit, own, expected):
    seen, real = [], sides.bipartize

    def watched(graph, method, **options):
        seen.append(options.get("time_limit"))
        return real(graph, method, **options)

    monkeypatch.setattr(sides, "bipartize", watched)
    problem = mb.Problem()
    problem.add_blocks("x", 3, f=mb.Quadratic(1))
    problem.add_constraint("sum", {"x": [1, 1, 1]}, 3)
    mb.solve(problem, bipartize=method, bipartize_options=own, time_limit=limit)
    assert seen == [expected]


def beside_own_bound(value_there):
    """The prox puts y on its bound, where the user's function has this value."""
    problem = mb.Problem()
    at_most_one = mb.Proximable(lambda y: 0.0 if y < 1 else value_there, lambda y, _: min(y, 1.0))
    problem.add_block("y", f=mb.Quadratic(1, -5), g=at_most_one)
    return problem


@pytest.mark.parametrize("workers", [1, 2])
def test_an_infinite_value_excuses_no_gap_in_other_blocks(workers):
    problem, seconds = beside_own_bound(INF), np.arange(60.0)
    readings = 20 + seconds / 12 + 0.1 * (-1) ** seconds
    problem.add_block("line", 2, f=mb.LeastSquares(np.c_[1.7e9 + seconds, np.ones(60)], readings))
    solution = solve(problem, workers=workers)
    assert (solution.status, solution["y"]) == ("converged", 1)
    assert solution["line"][0] == pytest.approx(np.polyfit(seconds, readings, 1)[0], 1e-4)


def test_an_objective_of_nan_is_not_converged():
    assert solve(beside_own_bound(np.nan)).status == "numerical_error"
