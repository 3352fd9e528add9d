"""Users' own smooth functions, and least squares that are too wide to multiply out."""

import math

import numpy as np
import pytest
from scipy import linalg, optimize, special

from vertexadmm import multiblock as mb

RNG = np.random.default_rng(0)
C, WEIGHTS = RNG.normal(size=6), RNG.uniform(0.2, 2, 6)


@pytest.mark.parametrize(
    ("vectorized", "workers"),
    [(False, 1), (True, 1), pytest.param(False, 3, marks=pytest.mark.slow)],
)
def test_logistic_regression_by_own_functions(vectorized, workers):
    rng, problem = np.random.default_rng(3), mb.Problem()
    signed = rng.normal(size=(5, 20, 3)) + np.array([0.5, -0.3, 0])

    def loss(w, rows):
        return np.logaddexp(0, -np.einsum("...ij,...j", rows, w)).sum()

    def gradient(w, rows):
        return -np.einsum("...i,...ij", special.expit(-np.einsum("...ij,...j", rows, w)), rows)

    f = mb.Smooth(loss, gradient, vectorized=vectorized, data=[signed])
    ridge = mb.Proximable(
        lambda w: (w**2).sum(), lambda w, t: w / (1 + 2 * t), vectorized=vectorized
    )
    problem.add_blocks("local", 5, 3, f=f)
    problem.add_block("w", 3, g=ridge)
    problem.add_constraints("agree", {"local": 1, "w": mb.Repeat(5, -1)}, sizes=3)
    solution = mb.solve(problem, workers=workers)
    best = optimize.minimize(lambda w: loss(w, signed.reshape(-1, 3)) + w @ w, np.zeros(3))
    assert solution.values["w"] == pytest.approx(best.x, abs=1e-5)
    assert solution.objective == pytest.approx(best.fun, rel=1e-6)
    assert solution.subproblems["linearized"] == 5


@pytest.mark.parametrize("solver", ["auto", "linearized"])
def test_own_functions_with_no_value_beyond_their_bounds(solver):
    problem = mb.Problem()
    utility = mb.Smooth(lambda x, w: -w * math.log(x), lambda x, w: -w / x, data=[WEIGHTS])
    problem.add_blocks("share", 6, f=utility, g=mb.Box(1e-9))
    problem.add_constraint("cake", {"share": np.ones(6)}, 0.1)
    shares = mb.solve(problem, solver=solver, max_iter=5_000).values["share"]
    assert shares == pytest.approx(0.1 * WEIGHTS / WEIGHTS.sum(), abs=1e-6)

    problem = mb.Problem()
    entropy = mb.Smooth(lambda p: p @ np.log(p) + 2 * C @ p, lambda p: np.log(p) + 1 + 2 * C)
    problem.add_block("p", 6, f=entropy, g=mb.Box(1e-9))
    problem.add_constraint("total", {"p": np.ones(6)}, 1)
    solution = mb.solve(problem, solver=solver, max_iter=10_000)
    assert solution.status == "converged"
    assert solution.values["p"] == pytest.approx(special.softmax(-2 * C), abs=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_an_own_function_is_scaled_by_its_sampled_curvature(scale):
    problem = mb.Problem()
    problem.add_block(
        "x", 6, f=mb.Smooth(lambda x: scale * (x - C) @ (x - C), lambda x: 2 * scale * (x - C))
    )
    problem.add_block("z", 6, g=mb.Ball(0.1))
    problem.add_constraint("equal", {"x": 1, "z": -1})
    solution = mb.solve(problem, adapter="none", max_iter=200)
    assert solution.status == "converged"
    assert solution.values["x"] == pytest.approx(0.1 * C / linalg.norm(C), abs=1e-5)


@pytest.mark.parametrize(
    ("g", "budgets", "options"),
    [
        (mb.L1(2.0), 0, {}),
        (mb.Ball(0.1), 0, {"convergence": "local"}),
        (mb.Nonnegative(), 1, {}),
        (mb.LeastSquares(np.ones((1, 256))) + mb.Quadratic(3), 0, {}),
        (mb.Smooth(lambda x: x @ x, lambda x: 2 * x), 0, {}),
        (mb.Quadratic(30), 1, {"solver": "linearized"}),
    ],
)
def test_wide_least_squares_agree_with_their_square(g, budgets, options):
    rng = np.random.default_rng(0)
    wide, b = rng.normal(size=(2, 20, 256)), rng.normal(size=(2, 20))
    square = mb.Quadratic(wide.mT @ wide, -(b[:, None] @ wide)[:, 0], (b**2).sum(axis=1) / 2)
    solutions = []
    for f in mb.LeastSquares(wide, b), square:
        problem = mb.Problem()
        problem.add_blocks("x", 2, 256, f=f + mb.Quadratic(1), g=g)
        if budgets:  # only the first member's entries are mixed
            problem.add_constraint("sum", {"x": np.arange(512) < 256}, 1)
        solutions.append(mb.solve(problem, tol=1e-8, max_iter=3_000, **options))
    assert [solution.status for solution in solutions] == ["converged"] * 2
    assert solutions[0].objective == pytest.approx(solutions[1].objective, abs=1e-6)
    assert solutions[0].values["x"] == pytest.approx(solutions[1].values["x"], abs=1e-5)


def test_wide_least_squares_are_not_multiplied_out():
    rng, problem = np.random.default_rng(0), mb.Problem()
    wide, target = rng.normal(size=(5, 50_000)), 0.7
    problem.add_block("x", 50_000, f=mb.LeastSquares(wide, target), g=mb.Ball(1e-3))
    solution = mb.solve(problem, max_iter=1_000)
    x = solution.values["x"]
    gradient = (wide @ x - target) @ wide
    assert x == pytest.approx(-1e-3 * gradient / linalg.norm(gradient), abs=1e-8)
    assert solution.subproblems["factorization"] == 1
