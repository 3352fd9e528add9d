"""Offsets in columns and readings are taken out, and the answer is still the user's."""

import numpy as np
import pytest
from scipy import optimize, sparse

from vertexadmm import multiblock as mb
from vertexadmm.linalg.orthonormal import orthonormalised

RNG = np.random.default_rng(0)
SECONDS, ONES, OTHER = np.arange(40.0), np.ones(40), RNG.normal(size=40)
TIMES = 1.7e9 + SECONDS
READINGS = 1e6 + SECONDS / 8 + OTHER + RNG.standard_t(2, 40)


def at_random(graph, parts):
    return np.random.default_rng(0).integers(parts, size=len(graph.targets))


def least_deviations():
    problem = mb.Problem()
    problem.add_block("x", 3)
    problem.add_blocks("r", 40, g=mb.L1(1))
    maps = {"x": np.column_stack([TIMES, OTHER, ONES]), "r": -1}
    problem.add_constraints("fit", maps, READINGS)
    return problem


def test_nearly_parallel_rows_become_orthonormal():
    years, gaps = 1990 + SECONDS, np.where(SECONDS % 3, 1.0, 0.0)
    rows = np.array([years**2, OTHER, gaps * TIMES, years, ONES, gaps, ONES + SECONDS / 1e4])
    found = orthonormalised(sparse.csr_array(rows), np.arange(7) < 6)
    changed = found.matrix.toarray()
    assert sorted(found.rows) == [0, 2, 3, 4, 5]
    for group in [0, 3, 4], [2, 5]:
        assert changed[group] @ changed[group].T == pytest.approx(np.eye(len(group)), abs=1e-14)
    assert np.array_equal(changed[[1, 6]], rows[[1, 6]])
    assert found.combinations @ rows == pytest.approx(changed, abs=1e-7)
    assert found.inverse @ changed == pytest.approx(rows, rel=1e-13)


@pytest.mark.parametrize(
    "rows",
    [
        [OTHER, (OTHER / 3).round(7)],
        [TIMES, ONES, TIMES / 3 + 1],
        [TIMES / 7, (TIMES + 5) / 7, ONES],
        [ONES, (-1) ** SECONDS],
        [TIMES * (SECONDS > 0), ONES],
        [TIMES * 1e200, ONES],
    ],
    ids=["no offset", "dependent", "hidden dependence", "orthogonal", "other columns", "huge"],
)
def test_other_rows_stay_as_they_are(rows):
    assert orthonormalised(sparse.csr_array(np.array(rows)), np.ones(len(rows), bool)) is None


@pytest.mark.parametrize("settings", [{}, {"workers": 3, "partitioner": at_random}])
def test_least_deviations_from_a_line_through_timestamps(settings):
    centred = np.column_stack([SECONDS, OTHER, ONES])
    dual = optimize.linprog(1e6 - READINGS, A_eq=centred.T, b_eq=np.zeros(3), bounds=(-1, 1))
    found = mb.solve(least_deviations(), max_iter=5_000, **settings)
    assert (found.status, found.objective) == ("converged", pytest.approx(-dual.fun, rel=1e-5))
    assert found["x"][:2] == pytest.approx(-dual.eqlin.marginals[:2], rel=1e-3)
    fitted = np.column_stack([TIMES, OTHER, ONES]) @ found["x"]
    assert fitted - READINGS == pytest.approx(found["r"], abs=1e-4)
    assert found.multipliers["fit"] == pytest.approx(-dual.x, abs=1e-3)


@pytest.mark.parametrize("far", [1e6, 1e20])
def test_a_loose_inequality_does_not_move_the_origin(far):
    problem, alone = least_deviations(), mb.solve(least_deviations())
    problem.add_constraints("cap", {"x": np.column_stack([TIMES, OTHER, ONES])}, upper=2 * far)
    found = mb.solve(problem, max_iter=20_000)
    assert (found.status, found.objective) == ("converged", pytest.approx(alone.objective, 1e-5))


def test_a_rounded_copy_of_an_equation_is_no_further_constraint():
    rng, problem = np.random.default_rng(1), mb.Problem()
    row, target = rng.uniform(1, 1.9, 12), rng.normal(size=12)
    problem.add_block("x", 12, f=mb.Quadratic(1, -target))
    problem.add_constraint("twice", {"x": np.array([row, (row / 3).round(10)])}, [1, 0.3333333333])
    nearest = target + row * (1 - row @ target) / (row @ row)
    assert mb.solve(problem)["x"] == pytest.approx(nearest, abs=1e-4)


def test_the_first_values_are_the_users():
    problem = mb.Problem()
    problem.add_block("x", 2, start=[0, 1])
    problem.add_blocks("r", 40, g=mb.L1(1))
    problem.add_constraints("fit", {"x": np.column_stack([2000 + SECONDS, ONES]), "r": 1}, READINGS)
    assert mb.solve(problem, max_iter=0)["x"] == pytest.approx([0, 1], abs=1e-6)


def test_a_start_and_a_checkpoint_are_taken_up(tmp_path):
    problem = least_deviations()
    whole = mb.solve(problem)
    assert mb.solve(problem, start=whole).iterations <= whole.iterations / 3
    stopped = mb.solve(problem, max_iter=5, checkpoint=tmp_path)
    resumed = mb.solve(problem, checkpoint=tmp_path, resume=True)
    assert (stopped.status, resumed.status) == ("iteration_limit", "converged")
    assert (resumed.iterations, resumed.report) == (whole.iterations, whole.report)


def test_a_conflict_holds_for_the_users_columns():
    problem, columns = mb.Problem(), np.column_stack([2000 + SECONDS, ONES])
    problem.add_block("x", 2)
    problem.add_block("r", 40, g=mb.Box(-1, 1))
    problem.add_constraint("near", {"x": columns, "r": 1}, READINGS)
    found = mb.solve(problem, max_iter=5_000)
    y = found.certificate["near"]
    assert (found.status, y @ columns) == ("infeasible", pytest.approx(0, abs=1e-8))
    assert -abs(y).sum() > y @ READINGS


def test_a_ray_is_in_the_users_columns():
    """The line may lie anywhere above the readings, and is paid for rising."""
    problem, columns = mb.Problem(), np.column_stack([2000 + SECONDS, ONES])
    problem.add_block("x", 2)
    problem.add_block("r", 40, f=mb.Linear(-1), g=mb.Nonnegative())
    problem.add_constraint("above", {"x": columns, "r": -1}, READINGS)
    found = mb.solve(problem, max_iter=5_000)
    ray = found.certificate
    assert found.status == "unbounded" and ray["r"].min() >= 0 < ray["r"].sum()
    assert columns @ ray["x"] == pytest.approx(ray["r"], abs=1e-6 * ray["r"].max())
