"""Presolve, a penalty for each variable, and what the user sees of their many runs."""

import numpy as np
import pytest
from lp_cases import moved_program, random_program, reference
from scipy import sparse
from vertexadmm.programs.lp import LinearProgram, lp, methods, read_lp, runs, solve
from vertexadmm.programs.lp.engine_runs import UNPROVED, Point
from vertexadmm.programs.lp.presolve import Reduction

import vertexadmm as vx
from vertexadmm.linalg.saddle import Saddle
from vertexadmm.multiblock.proof.reviewer import Reviewer


def reducible(seed, status="converged"):
    program, optimum = random_program(seed, status, size=160)
    assert sum(program.matrix.shape) >= 100
    return program, optimum


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_the_duals_of_the_whole_program_prove_its_optimum(seed, presolve):
    program, optimum = reducible(seed)
    assert Reduction.of(program) is not None
    found = lp(program, presolve=presolve, max_iter=3_000)
    assert (found.status, found.objective) == ("converged", pytest.approx(optimum, rel=1e-6))
    sign, bound = -1 if program.maximize else 1, program.constant
    for slopes, lower, upper in (
        (found.duals, program.row_lower, program.row_upper),
        (program.cost - found.duals @ program.matrix, program.lower, program.upper),
    ):
        used = abs(slopes) > 1e-5
        bound += slopes[used] @ np.where(sign * slopes > 0, lower, upper)[used]
    assert bound == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_certificates_are_the_whole_programs(seed):
    program, _ = reducible(seed, "infeasible")
    found = lp(program, max_iter=10_000)
    assert found.status == "infeasible"
    y, slopes = found.certificate, found.certificate @ program.matrix
    used = abs(slopes) > 1e-9
    least = slopes[used] @ np.where(slopes > 0, program.lower, program.upper)[used]
    assert least > y[y != 0] @ np.where(y > 0, program.row_upper, program.row_lower)[y != 0]

    program, _ = reducible(seed, "unbounded")
    found = lp(program, max_iter=10_000)
    assert found.status == "unbounded" and found.max_violation < 1e-4
    drift = program.matrix @ found.certificate
    assert (program.cost @ found.certificate > 0) == program.maximize
    assert np.isinf(np.where(drift > 0, program.row_upper, program.row_lower))[
        abs(drift) > 1e-8
    ].all()


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("status", ["infeasible", "unbounded", "converged"])
def test_auxiliary_programs_refute_only_what_has_no_optimum(monkeypatch, status, quadratic):
    monkeypatch.setattr(runs, "_STRETCHES", (10,))
    monkeypatch.setattr(solve, "free_descent", lambda _: None)
    for drift in "_conflict", "_ray":
        monkeypatch.setattr(Reviewer, drift, lambda *_: None)
    for seed in range(3):
        program, _ = random_program(seed, status, quadratic=quadratic)
        assert lp(program, max_iter=3_000).status == status


def test_postsolve_solves_nothing_itself():
    program, optimum = reducible(0)
    left = (reduction := Reduction.of(program)).program
    x = np.clip(7.0, left.lower, left.upper)
    whole = reduction.restored(Point("iteration_limit", UNPROVED, x, np.zeros(len(left.row_lower))))
    assert program.cost @ whole.x + program.constant != pytest.approx(optimum, rel=1e-2)


def test_a_wrong_reduction_is_not_believed(monkeypatch):
    program, optimum = reducible(1)
    other = LinearProgram(0 * program.cost, program.matrix, program.row_lower, program.row_upper)
    other.lower, other.upper, other.maximize = program.lower, program.upper, program.maximize
    wrong = Reduction.of(other)
    monkeypatch.setattr(Reduction, "of", lambda _: wrong)
    found = lp(program, max_iter=5_000)
    assert (found.status, found.objective) == ("converged", pytest.approx(optimum, rel=1e-5))


def test_a_program_that_presolve_empties():
    found = lp(LinearProgram(np.arange(80) + 1, sparse.eye_array(80), 2))
    assert (found.status, found.iterations, found.objective) == ("converged", 0, 80 * 81)
    assert found.duals == pytest.approx(np.arange(80) + 1)


def test_the_runs_look_like_one(tmp_path):
    (program, _), rows, news = reducible(0), [], []
    whole = lp(program, callback=rows.append, progress=news.append)
    iterations = whole.history["iteration"].tolist()
    assert [row["iteration"] for row in rows] == iterations == sorted(set(iterations))
    assert iterations[-1] == whole.iterations >= 200
    assert whole.history["objective"][-1] == pytest.approx(whole.objective, rel=1e-5)
    assert max(each["iteration"] for each in news) > 100

    cut = lp(program, max_iter=110, checkpoint=tmp_path)
    assert (cut.status, cut.iterations, len(cut.values)) == (
        "iteration_limit",
        110,
        len(program.cost),
    )
    resumed = lp(program, checkpoint=tmp_path, resume=True)
    assert resumed.iterations == whole.iterations and (resumed.values == whole.values).all()
    with pytest.raises(vx.InputError, match="this checkpoint is of a run with"):
        lp(reducible(3)[0], checkpoint=tmp_path, resume=True)
    assert lp(program, time_limit=0).status == "time_limit"


def test_columns_hand_over_to_a_factorisation(monkeypatch):
    monkeypatch.setattr(methods, "_LEAST_TRIAL", 0)
    monkeypatch.setattr(methods, "_EPOCHS_WORTH", 1)
    program, optimum = reducible(0)
    assert lp(program, max_iter=2).report["blocks"] > 1
    found = lp(program, max_iter=3_000)
    assert (found.status, found.report["blocks"]) == ("converged", 1)
    assert found.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("blocks", [None, 4])
def test_an_offset_excuses_no_row(blocks):
    settled = 0
    for seed in range(20):
        program, status, optimum = moved_program(seed)
        found = lp(program, blocks=blocks, max_iter=1_000)
        assert found.status in (status, "iteration_limit"), seed
        if found.status == "converged":
            assert found.objective == pytest.approx(optimum, abs=1e-3), seed
        settled += found.status == status
    assert settled >= 10


@pytest.mark.parametrize(
    ("rows", "columns", "dense"), [(30, 80, 0), (300, 20, 20), (2100, 2500, 2)]
)
def test_normal_equations_solve_what_the_whole_system_does(rows, columns, dense):
    rng = np.random.default_rng(0)
    band = sparse.eye_array(rows, columns) + sparse.eye_array(rows, columns, k=1) / 2
    matrix = sparse.hstack([band, rng.normal(size=(rows, dense)), sparse.eye_array(rows)], "csr")
    matrix = sparse.vstack([matrix, matrix[[0]]], "csr")  # a dependent row
    size = matrix.shape[1]
    diagonal, linear = 10 ** rng.uniform(-2, 2, size), rng.normal(size=size)
    rhs, answer = matrix @ rng.normal(size=size), np.zeros(size + rows + 1)
    saddle = Saddle(sparse.diags_array(diagonal), matrix, may_eliminate=True)
    saddle.compiled(np.append(-linear, rhs), answer)()
    for x, y in saddle.solve(linear, rhs), (answer[:size], answer[size:]):
        assert matrix @ x == pytest.approx(rhs, abs=1e-6)
        assert diagonal * x + linear + y @ matrix == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_hard_public_programs(shared):
    for file in sorted((shared / "data" / "lp-hard").glob("*.gz")):
        found = lp(program := read_lp(file), max_iter=30_000)
        assert found.status == "converged" and found.max_violation < 1e-4, file.name
        assert found.objective == pytest.approx(reference(program)[1], rel=1e-5), file.name
