"""Offsets in columns, equations and readings are taken out, and the answer is still the user's."""

import numpy as np
import pytest
from scipy import optimize, sparse, special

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
    ids=["rounded copy", "dependent", "hidden dependence", "orthogonal", "other columns", "huge"],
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


def most_entropy(mean):
    problem = mb.Problem()
    problem.add_block("p", 40, g=mb.Entropy())
    problem.add_constraint("moments", {"p": np.array([1e5 + SECONDS, ONES])}, [1e5 + mean, 1])
    return problem


SHARES = special.softmax(-SECONDS / 10)


def test_the_multipliers_of_combined_equations_are_the_users():
    found = mb.solve(most_entropy(SHARES @ SECONDS), tol=1e-9)
    assert (found.status, found["p"]) == ("converged", pytest.approx(SHARES, abs=1e-7))
    assert found.multipliers["moments"][0] == pytest.approx(0.1, rel=1e-5)


@pytest.mark.parametrize("problem", [least_deviations(), most_entropy(12.0)])
def test_a_start_and_a_checkpoint_are_taken_up(problem, tmp_path):
    whole = mb.solve(problem)
    assert mb.solve(problem, start=whole).iterations <= whole.iterations / 3
    stopped = mb.solve(problem, max_iter=5, checkpoint=tmp_path)
    resumed = mb.solve(problem, checkpoint=tmp_path, resume=True)
    assert (stopped.status, resumed.status) == ("iteration_limit", "converged")
    assert (resumed.iterations, resumed.report) == (whole.iterations, whole.report)


def test_a_conflict_is_in_the_users_rows():
    problem, rows = mb.Problem(), np.array([2000 + SECONDS, ONES])
    problem.add_block("p", 40, g=mb.Nonnegative())
    problem.add_constraint("moments", {"p": rows}, [2050, 1])
    found = mb.solve(problem, max_iter=5_000)
    y = found.certificate["moments"]
    assert found.status == "infeasible" and (y @ rows).min() > -1e-9 > y @ [2050, 1]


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
