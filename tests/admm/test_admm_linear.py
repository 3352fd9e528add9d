"""Linear hinges never settle, and end by restarts and repairs."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from admm_checks import assert_optimal, cut_anywhere
from reference import Dense, linear, random_problem
from support import slow

from vertexadmm.admm import HingeProblem, solve
from vertexadmm.admm.control import ConsensusADMM
from vertexadmm.admm.warm import WarmSolver


def choices(seed, people, classes):
    """Linked people tend to choose alike, and half have a leaning. Gives the optimum too."""
    rng, size = np.random.default_rng(seed), people * classes
    atoms = np.arange(size).reshape(people, classes)
    first = rng.integers(people, size=2 * people)
    second = (first + rng.integers(1, 100, len(first))) % people
    leaning = atoms[np.arange(0, people, 2), rng.integers(classes, size=people // 2)]
    each = sp.eye_array(size, format="csr")
    hinges = sp.vstack([each[atoms[first].ravel()] - each[atoms[second].ravel()], -each[leaning]])
    constants = np.r_[np.zeros(len(first) * classes), rng.uniform(0.5, 1, len(leaning))]
    weights = np.r_[rng.choice([0.1, 0.3, 0.8], len(first)).repeat(classes), np.ones(len(leaning))]

    problem = HingeProblem(size)
    problem.add(
        "hinge", hinges.indices, hinges.data, constants, weights=weights, offsets=hinges.indptr
    )
    problem.add("equality", atoms, 1.0, -1.0)
    sums = sp.kron(sp.eye_array(people), np.ones((1, classes)))
    exact = scipy.optimize.linprog(
        np.r_[np.zeros(size), weights],
        sp.hstack([hinges, -sp.eye_array(len(weights))]),
        -constants,
        sp.hstack([sums, sp.csr_array((people, len(weights)))]),
        np.ones(people),
        method="highs-ipm",
    )
    return problem, exact.fun


@pytest.mark.parametrize(("people", "classes"), [(300, 3), slow(1000, 3), slow(600, 5)])
def test_a_choice_among_classes_agrees_with_highs(people, classes):
    problem, optimum = choices(0, people, classes)
    solution = solve(problem, max_iter=1200)
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(optimum, rel=2e-4)
    assert solution.lower_bound <= optimum * (1 + 1e-8)
    assert solution.values.reshape(-1, classes).sum(1) == pytest.approx(1, abs=1e-5)


def test_solving_again_restarts_too():
    problem, optimum = choices(1, 600, 3)
    terms, solver, start = problem.terms(), WarmSolver(), np.full(problem.variables, 0.5)
    weights = terms.weights.copy()
    weights[:100] *= 3
    solver.solve(terms._replace(weights=weights), start)
    again = solver.solve(terms, start, max_iter=1000)
    assert again.status == "converged"
    assert again.objective == pytest.approx(optimum, rel=2e-4)


def ordered_choices(seed):
    """With hard implications too, which give a repair more to do."""
    problem, _ = choices(seed, 300, 3)
    pairs = np.random.default_rng(seed).permutation(problem.variables)[:300].reshape(-1, 2)
    problem.add("inequality", pairs, [[1.0, -1.0]], 0.0)
    return problem.terms(), np.full(problem.variables, 0.5)


@pytest.mark.parametrize("seed", range(6))
def test_the_multipliers_of_a_repaired_answer_certify_it(seed):
    (terms, start), solver = ordered_choices(seed), WarmSolver()
    first = solver.solve(terms, start)
    assert first.status == "converged"
    forces = terms.column_sums(terms.coefficients, solver.slopes, len(start))
    assert abs(forces[(first.values > 0.01) & (first.values < 0.99)]).max() < 0.02
    again = solver.solve(terms, start)
    assert (again.status, again.vertex_updates) == ("converged", 0)
    assert again.values.tolist() == first.values.tolist()


def test_the_bound_of_one_problem_is_not_lent_to_another():
    (terms, start), solver = ordered_choices(0), WarmSolver()
    first = solver.solve(terms, start)
    weights = terms.weights.copy()
    weights[np.argmax(terms.weights * terms.excesses(first.values))] /= 100
    again = solver.solve(terms._replace(weights=weights), start)
    fresh = WarmSolver().solve(terms._replace(weights=weights), start)
    assert again.lower_bound <= fresh.objective * (1 + 1e-5) < first.lower_bound


@pytest.mark.parametrize("convergence", ["local", "global"])
@pytest.mark.parametrize("seed", range(12))
def test_random_linear_problems_agree_with_clarabel(seed, convergence):
    dense = linear(random_problem(seed, spread=seed % 4))
    assert_optimal(dense, solve(dense.problem(), convergence=convergence, max_iter=2000))


@pytest.mark.parametrize("gap", [0.5, 1e-2, 1e-4])
@pytest.mark.parametrize("seed", range(4))
def test_a_conflict_is_not_repaired_away(seed, gap):
    base = linear(random_problem(seed))
    cycle = np.zeros((3, base.matrix.shape[1]))
    cycle[:, :3] = [[1, -1, 0], [0, 1, -1], [-1, 0, 1]]
    extra = (["inequality"] * 3, np.ones(3), cycle, [0, 0, gap])
    dense = Dense(*(np.concatenate(pair) for pair in zip(base, extra, strict=True)))
    assert solve(dense.problem(), max_iter=5000).status == "infeasible"


@pytest.fixture(scope="module")
def restless():
    return linear(random_problem(4, 200, 700, spread=0))


def test_an_anchor_ends_the_circling(restless, monkeypatch):
    anchored, iterate = solve(restless.problem(), tol=1e-5), ConsensusADMM._iterate

    def unanchored(program, run):
        program.age = 0
        iterate(program, run)

    monkeypatch.setattr(ConsensusADMM, "_iterate", unanchored)
    assert anchored.status == "converged"
    plain = solve(restless.problem(), tol=1e-5, max_iter=anchored.iterations)
    assert plain.status == "iteration_limit"


def test_a_failed_repair_is_taken_back(restless, monkeypatch):
    judge, checks = ConsensusADMM._judge, []

    def spoiling(program, run, verdict):
        checks.append((program.repairing, verdict))
        judge(program, run, verdict._replace(gap=2.0) if program.repairing else verdict)

    monkeypatch.setattr(ConsensusADMM, "_judge", spoiling)
    solve(restless.problem(), max_iter=1500)
    first = [repairing for repairing, _ in checks].index(True)
    before, repaired, after = (verdict for _, verdict in checks[first - 1 : first + 2])
    assert repaired.max_violation < before.max_violation / 2
    assert after.objective == pytest.approx(before.objective, rel=1e-12)
    assert after.max_violation == pytest.approx(before.max_violation, abs=1e-12)


@pytest.mark.slow
def test_workers_restart_alike(restless):
    alone = solve(restless.problem(), max_iter=160, convergence="global")
    together = solve(
        restless.problem(), max_iter=160, convergence="global", workers=3, partitioner=cut_anywhere
    )
    assert together.values == pytest.approx(alone.values, abs=1e-7)


def test_neither_a_trace_nor_a_checkpoint_changes_the_course(restless, tmp_path):
    problem = restless.problem()
    plain = solve(problem)
    assert solve(problem, trace=True).values.tolist() == plain.values.tolist()
    for stop in (125, plain.iterations - 2):
        folder = tmp_path / str(stop)
        solve(problem, checkpoint=folder, max_iter=stop)
        assert solve(problem, checkpoint=folder, resume=True).values.tolist() == (
            plain.values.tolist()
        )
