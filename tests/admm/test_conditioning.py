"""Units and offsets of the data change neither the answer nor the status."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

from vertexadmm.admm import Kind, Problem, kinds, solve
from vertexadmm.admm.general.conditioning import conditioned

RNG, DAYS, ONES = np.random.default_rng(0), np.arange(1.0, 31), np.ones(30)
DESIGNS = {
    "years": [ONES, 1990 + DAYS],
    "timestamps": [1.7e9 + 86400 * DAYS, ONES, RNG.normal(size=30)],
    "seconds": [ONES, 1.7e9 + DAYS],
    "prices": [ONES, RNG.uniform(2e5, 9e5, 30), RNG.integers(1, 6, 30)],
    "scales": RNG.normal(size=(3, 30)) * [[1], [1e7], [1e-5]],
    "powers": [DAYS**k for k in range(6)],
    "dependent": [ONES, DAYS, 3 * DAYS + 0.1],
}


def least_squares(matrix, targets, box=np.inf):
    problem = Problem(matrix.shape[1], lower=-box, upper=box)
    problem.add(kinds.Squared(), sp.csr_array(matrix), constants=-targets)
    return problem


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("name", DESIGNS)
def test_least_squares_on_raw_features(name, start):
    matrix = np.column_stack(DESIGNS[name])
    targets = DAYS / 2 + np.random.default_rng(1).normal(size=30)
    solution = solve(least_squares(matrix, targets), max_iter=300, start=start)
    same_span = matrix - matrix[0] * (abs(matrix[0]) > 1e3) * (name != "scales")
    same_span /= np.linalg.norm(same_span, axis=0)
    fitted = same_span @ np.linalg.lstsq(same_span, targets)[0]
    assert solution.status == "converged"
    assert matrix @ solution.values == pytest.approx(fitted, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("box", [10, 1e3, 1e9])
def test_a_gap_is_claimed_only_where_it_was_closed(box):
    matrix, noise = np.split(np.random.default_rng(0).normal(size=(30, 4)), [3], axis=1)
    exact = solve(least_squares(matrix, matrix @ [1, 2, 3], box))
    assert (exact.status, exact.checked) == ("converged", "residuals")
    assert exact.values == pytest.approx([1, 2, 3], abs=1e-9)
    noisy = solve(least_squares(matrix, noise[:, 0], box))
    assert noisy.status == "converged"
    is_closed = noisy.lower_bound >= noisy.objective * (1 - 1e-6)
    assert is_closed == (noisy.checked == "residuals and gap") and (is_closed or box > 1e3)


@pytest.mark.slow
@pytest.mark.parametrize("shift", [1e3, 1e6, 1.7e9])
def test_a_shift_of_the_values_shifts_the_answer(shift):
    def denoised(readings):
        problem = Problem(30)
        problem.add(kinds.Absolute(0.5), np.c_[np.arange(29), np.arange(1, 30)], [1, -1])
        problem.attach(kinds.Squared(), constants=-readings)
        solution = solve(problem)
        assert solution.status == "converged"
        return solution.values

    readings = (DAYS > 12) + np.random.default_rng(0).normal(0, 0.3, 30)
    assert denoised(readings + shift) - shift == pytest.approx(denoised(readings), abs=1e-3)


class Nonnegative(Kind):
    elementwise = constrains = True

    def prox(self, x, step):
        return max(x, 0.0)


def test_a_conflict_is_never_converged():
    boxed = Problem(1, lower=-5, upper=-1)
    boxed.attach(Nonnegative())
    large = Problem(2)
    large.add(kinds.Equality(), [0], constants=-1.7e9)
    large.add(kinds.Inequality(), [[0, 1], [1, 0]], [1, -1], [60, -59])
    for problem in (boxed, large):
        solution = solve(problem, compiled=False, max_iter=300)
        assert solution.status != "converged" and solution.max_violation > 0.4


@pytest.mark.parametrize(
    ("kind", "best"),
    [(kinds.SquaredHinge(), [0.5, -1]), (kinds.Hinge(3), [0, -1]), (kinds.Equality(), [0, 0])],
)
def test_hinges_on_variables_side_by_side_act_on_each(kind, best):
    problem = Problem(2)
    problem.add(kind, [[1, 0]])
    problem.add(kinds.Squared(), [0, 1], constants=[-1, 1])
    solution = solve(problem, compiled=False)
    assert solution.status == "converged"
    assert solution.values == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("seed", range(30))
def test_the_change_of_variables_leaves_every_expression_as_it_is(seed):
    rng = np.random.default_rng(seed)
    pattern = rng.random((20, 8)) < rng.choice([0.3, 1], 8)
    pattern[15:, :4] = False
    rows, variables = np.nonzero(pattern)
    variables[rng.integers(len(rows), size=seed % 3)] = 0  # repeats
    coefficients = rng.normal(3, 1, len(rows)) * (10 ** rng.uniform(-3, 3, 8))[variables]
    is_free, is_fixed = rng.random(8) < 0.7, rng.random(8) < 0.2
    change = conditioned(pattern.sum(axis=1), variables, coefficients, is_free, is_fixed)

    new = rng.normal(size=(8, 1))
    given = change.given_values(new)
    before = np.bincount(rows, coefficients * given[variables, 0])
    assert np.bincount(rows, change.coefficients * new[variables, 0]) == pytest.approx(before)
    assert change.new_values(given) == pytest.approx(new)
    assert given[~is_free, 0] == pytest.approx((new[:, 0] * change.units)[~is_free])
    assert given[is_fixed] == pytest.approx(new[is_fixed])


class Linear(Kind):
    cost: float

    def prox(self, x, step):
        return x - step * self.cost

    def value(self, x):
        return self.cost * x


@pytest.mark.slow
@pytest.mark.parametrize(("costs", "limits"), [(1, 1), (1, 1e6), (1e-6, 1), (1e6, 1), (1, 1e-5)])
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_program_in_any_units_agrees_with_highs(seed, costs, limits):
    rng = np.random.default_rng(seed)
    matrix, cost, limit = rng.random((10, 15)), -rng.random(15) * costs, np.full(10, limits)
    problem = Problem(15, lower=0)
    problem.add(Linear(cost), np.arange(15))
    problem.add(kinds.Inequality(), sp.csr_array(matrix), constants=-limit)
    solution = solve(problem, max_iter=10_000)
    optimum = scipy.optimize.linprog(cost / costs, matrix, limit / limits).fun * costs * limits
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(optimum, rel=1e-5)
