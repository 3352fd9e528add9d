"""Statuses on years, timestamps, offsets and bad units, against optima known by other means."""

import numpy as np
import pytest
import shifted_problems
from scipy import sparse
from shifted_problems import KINDS, least, outcome

from vertexadmm import multiblock as mb
from vertexadmm.extend import ConvexQP, Prover, Reviewer
from vertexadmm.multiblock.proof.judge import Judge

SECONDS = np.arange(60.0)
TIMES = np.column_stack([1.7e9 + SECONDS, np.ones(60)])
READINGS = 20 + SECONDS / 12 + 0.1 * (-1) ** SECONDS


def one_block(size, f, g=None):
    problem = mb.Problem()
    problem.add_block("x", size, f=f, g=g)
    return problem


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "seeds", [range(2), pytest.param(range(2, 12), marks=pytest.mark.slow)], ids=["few", "more"]
)
def test_no_status_is_false(kind, seeds):
    outcomes = [outcome(kind, seed) for seed in seeds]
    assert set(outcomes) <= {"right", "open"}
    assert "right" in outcomes


@pytest.mark.parametrize(("workers", "multiply_out"), [(1, None), (2, None), (1, False)])
def test_a_line_through_timestamps(workers, multiply_out):
    f = mb.LeastSquares(TIMES, READINGS, multiply_out=multiply_out)
    found = mb.solve(one_block(2, f), workers=workers)
    assert found.status == "converged"
    assert found["x"][0] == pytest.approx(np.polyfit(SECONDS, READINGS, 1)[0], rel=1e-6)


def test_a_close_fit_to_small_readings_with_an_offset():
    assert outcome(shifted_problems.fit, 112) == "right"


@pytest.mark.parametrize("seed", [207, 221])
def test_a_close_fit_whose_residuals_are_a_block(seed):
    assert outcome(shifted_problems.fit_with_a_residual_block, seed) in ("right", "open")


@pytest.mark.parametrize("seed", [7000, 30012, 30173])
def test_a_rows_miss_does_not_put_the_objective_too_far_from_the_optimum(seed):
    assert outcome(shifted_problems.moved_linear_program, seed) == "right"


@pytest.mark.parametrize(("far", "is_proved"), [(0.0, True), (1e6, True), (2.0**52, False)])
def test_rounding_at_a_huge_point_hides_no_violation(far, is_proved):
    """Minimise 3 (b - a) with b - a >= 1. The last point has a = b, and so an objective of 0."""
    zeros, endless = np.zeros(2), np.full(2, np.inf)
    row = sparse.csr_array([[1.0, -1]]), np.array([-np.inf]), np.array([-1.0])
    cost, nothing = np.array([-3.0, 3]), sparse.csr_array((2, 2))
    program = ConvexQP(cost, nothing, 0.0, *row, zeros, endless, zeros, zeros)
    proof = Prover(program, 1e-6).proof(far + np.array([0, is_proved]), np.array([3.0]), 0)
    assert (proof is not None) == is_proved


def test_an_optimum_of_zero_among_large_terms_is_proved():
    problem = mb.Problem()
    problem.add_block("x", 2, f=mb.Linear([1e6, -1e6]), g=mb.Nonnegative())
    problem.add_constraint("least", {"x": [1, 0]}, lower=1e6)
    problem.add_constraint("most", {"x": [0, 1]}, upper=1e6)
    found = mb.solve(problem)
    assert (found.status, found.objective) == ("converged", pytest.approx(0, abs=1e-3))


def test_a_cubic_in_years_is_not_unbounded():
    years, u = np.arange(1990, 2025.0), np.linspace(-1, 1, 35)
    readings = np.round(50 + 30 * u**3 - 20 * u, 1)
    found = mb.solve(one_block(4, mb.LeastSquares(np.vander(years, 4), readings)))
    assert found.status == "converged"
    assert found.objective == pytest.approx(least(np.vander(u, 4), readings), rel=1e-5)


@pytest.mark.parametrize("form", ["plain", "moved", "stacked", "wide"])
def test_the_objective_comes_from_the_residuals(form):
    A, b = np.ones((50, 1)), 1e8 + 0.1 * np.sin(np.arange(50.0))
    optimum = 50 * b.var() / 2
    if form == "wide":
        A, optimum = np.random.default_rng(0).normal(size=(50, 300)), 0.0
    f = mb.LeastSquares(A, b)
    if form == "moved":
        f = mb.Transformed(f + mb.Linear(0, 2), -2, 5) + mb.Linear(0, -2)
    elif form == "stacked":
        f = mb.Stacked([(1, mb.Quadratic(1, -2, 2)), (1, f)])
    found = mb.solve(one_block(A.shape[1] + (form == "stacked"), f), max_iter=5_000)
    assert found.status == "converged"
    assert found.objective == pytest.approx(optimum, abs=2e-5)


def test_without_a_proof_the_run_ends_in_a_limit(monkeypatch):
    monkeypatch.setattr(Judge, "proven", lambda self, iterations: None)
    problem = one_block(2, mb.LeastSquares(np.eye(2), [1, 2]))
    found = mb.solve(problem)
    assert (found.status, found.diagnosis.is_certain) == ("iteration_limit", False)
    assert "could not be proved" in found.diagnosis.meaning and found.iterations < 5_000
    assert mb.solve(problem, prove=False).status == "converged"


def two_rows(matrix, row_upper=(np.inf, 5.0)):
    zeros, far = np.zeros(2), np.full(2, np.inf)
    rows = matrix([[1.0, 2], [0, 1]]), np.array([2, -np.inf]), np.array(row_upper)
    return ConvexQP(np.ones(2), matrix(np.eye(2)), 0.0, *rows, -far, far, zeros, zeros)


@pytest.mark.parametrize("matrix", [sparse.csr_array, sparse.csc_array, sparse.coo_array])
@pytest.mark.parametrize("row_upper", [(np.inf, 5.0), np.inf])
def test_a_prover_reads_any_sparse_format(matrix, row_upper):
    program = two_rows(matrix, row_upper)
    assert program.objective(np.array([2, -1])) == 3.5
    met = [Prover(program, 1e-6).are_rows_met(np.array(x)) for x in ([2, -1], [0, 1])]
    assert met == [False, True]


@pytest.mark.parametrize("length", [1, 3])
def test_the_kit_refuses_vectors_of_another_length(length):
    program, wrong, right = two_rows(sparse.csr_array), np.ones(length), np.ones(2)
    prover, problem = Prover(program, 1e-6), one_block(2, mb.Quadratic(1))
    problem.add_constraint("rows", {"x": np.eye(2)}, 1)
    reviewer = Reviewer(problem, 1e-6)
    for call, *arguments in [
        (program.objective, wrong),
        (prover.are_rows_met, wrong),
        (prover.proof, right, wrong, 0),
        (reviewer.conflict, right, wrong),
        (reviewer.ray, wrong, right),
    ]:
        with pytest.raises(ValueError, match="a vector of 2 numbers"):
            call(*arguments)
