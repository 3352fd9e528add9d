"""Presolve makes the graph smaller, and changes neither the optimum nor the status."""

import numpy as np
import pytest
from admm_checks import assert_optimal, cut_anywhere
from reference import KINDS, Dense, random_problem
from support import slow

from vertexadmm.admm import HingeProblem, WarmSolver, solve
from vertexadmm.admm.hinge_graph import presolved


def coarse(problem):
    return presolved(problem.terms(), np.full(problem.variables, 0.5))[0]


def with_links(seed, count):
    """Links in any order, scale and sign, with cycles, that hold at some point of the box."""
    rng, base = np.random.default_rng(seed), random_problem(seed)
    size = base.matrix.shape[1]
    soft = np.char.endswith(np.asarray(base.kinds, str), "hinge")
    flipped, links = rng.integers(2, size=size), np.zeros((count, size))
    constants = np.zeros(count)
    for row in range(count):
        pair, scale = rng.choice(size, 2, replace=False), rng.choice([1, -1, 0.1, 3e6])
        opposite = flipped[pair].sum() == 1
        links[row, pair], constants[row] = [scale, scale if opposite else -scale], -scale * opposite
    extra = (["equality"] * count, np.ones(count), links, constants)
    return Dense(*(np.concatenate([a[soft], b]) for a, b in zip(base, extra, strict=True)))


@pytest.mark.parametrize("seed", range(20))
def test_linked_problems_agree_with_clarabel(seed):
    dense = with_links(seed, 4 + seed)
    problem = dense.problem()
    assert coarse(problem).graph.sizes[1] < problem.variables
    solution = solve(problem)
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(dense.optimum(), rel=2.2e-4)
    assert dense.score(solution.values) == pytest.approx((solution.objective, 0), abs=1e-8)
    assert len(solution.to_frame("right")) == problem.variables


def test_it_can_be_left_out():
    problem = HingeProblem(2)
    problem.add("squared_hinge", [[0], [1]], -1.0, [0.9, 0.5])
    problem.add("equality", [[0, 1]], 1.0, -1.0)
    assert solve(problem, max_iter=1, start=0.9).max_violation == 0
    assert solve(problem, max_iter=1, start=0.9, presolve=False).max_violation > 0.01


def test_an_odd_cycle_of_complements_fixes_its_variables():
    matrix = np.array([[1.0, 1, 0], [0, 1, 1], [1, 0, 1], [1, 0, 0]])
    dense = Dense(
        np.array(["equality"] * 3 + ["hinge"]), np.ones(4), matrix, np.r_[-1, -1, -1, 0.0]
    )
    solution = solve(dense.problem(), start=0.1)
    assert solution.values == pytest.approx([0.5] * 3, abs=2e-4)
    assert_optimal(dense, solution)


@pytest.mark.parametrize(("most", "status"), [(0.9, "infeasible"), (1.0, "converged")])
def test_a_constraint_that_merging_empties_is_still_judged(most, status):
    problem = HingeProblem(2)
    problem.add("equality", [[0, 1]], 1.0, -1.0)
    problem.add("inequality", [[0, 1]], 1e6 * (0.1 + 0.2), -3e5 * most)
    assert solve(problem).status == status


def test_a_long_row_is_merged():
    problem = HingeProblem(20)
    problem.add("equality", np.column_stack([np.arange(19), np.arange(1, 20)])[::-1], [1, -1])
    problem.add("equality", [np.arange(20)], 1.0, -5.0)
    assert solve(problem).values == pytest.approx([0.25] * 20, abs=2e-4)


def with_classes(seed, classes, people=12):
    """Sums of every sense, with ties, priors and limits, in shuffled order and numbering."""
    rng, size = np.random.default_rng(seed), people * classes + 3
    each = np.eye(size)[rng.permutation(size)]
    atoms, rows = each[:-3].reshape(people, classes, size), []
    for own in atoms:
        kind, sign = [("equality", 1), ("inequality", 1), ("inequality", -1)][rng.integers(3)]
        rows.append((kind, sign * own[: rng.choice([classes, classes - 1])].sum(axis=0), -sign))
        rows.append(("inequality", own[rng.integers(classes)], -rng.uniform(0.6, 0.9)))
    for one, other in rng.integers(people, size=(2 * people, 2)):
        kind, constant = KINDS[rng.integers(2)], rng.choice([0, 0, 0.1, -0.1])
        turned = np.roll(atoms[other], rng.choice([0, 0, 1]), axis=0)
        for sign in rng.choice([1, -1], rng.integers(1, 4)):  # twins and mirror images
            rows += [(kind, sign * row, constant) for row in atoms[one] - turned]
    for variable in rng.integers(size, size=2 * size):
        factor, knot = rng.choice([-2, -1, 1, 3]), rng.choice([0, 1, rng.uniform(-0.2, 1.2)])
        rows.append((KINDS[rng.integers(2)], factor * each[variable], -factor * knot))
    rows += [("hinge", each[rng.integers(size, size=3)].sum(axis=0), -0.5) for _ in range(4)]
    shuffled = rng.permutation(np.array(rows, object))
    kinds, matrix, constants = map(np.array, zip(*shuffled, strict=True))
    return Dense(kinds, rng.uniform(0.1, 3, len(rows)), matrix, constants.astype(float))


@pytest.mark.parametrize("classes", [3, 4, slow(7), slow(12)])
@pytest.mark.parametrize("seed", range(8))
def test_classes_in_lanes_agree_with_clarabel(seed, classes):
    dense = with_classes(seed, classes)
    assert coarse(dense.problem()).width == {3: 4, 4: 4, 7: 8, 12: 16}[classes]
    solution = solve(dense.problem())
    assert_optimal(dense, solution)
    assert solution.max_violation < 1e-10


@pytest.mark.parametrize("partitioner", ["random", "metis", slow(cut_anywhere)])
def test_a_chosen_partitioner_gets_the_presolve_too(partitioner):
    problem = with_classes(0, 3).problem()
    alone = solve(problem, max_iter=30)
    together = solve(problem, max_iter=30, workers=2, partitioner=partitioner)
    assert together.replication_factor > 1
    assert together.values == pytest.approx(alone.values, abs=1e-9)


def test_one_subproblem_serves_all_classes_of_a_tie_and_its_twins():
    problem, atoms = HingeProblem(9), np.arange(9).reshape(3, 3)
    problem.add("equality", atoms, 1.0, -1.0)
    problem.add("squared_hinge", atoms.reshape(-1, 1), -1.0, np.linspace(0, 1, 9))
    for one, other in [(0, 1), (1, 0), (0, 1), (2, 1)]:
        problem.add("squared_hinge", np.column_stack([atoms[one], atoms[other]]), [1, -1])
    assert coarse(problem).graph.sizes == (2, 3)


@pytest.mark.parametrize("limits", [(0.7, 0.6, 0), (0.2, 0.1, 0.1), (1.1, 0, 0)])
def test_limits_that_conflict_with_a_sum_are_infeasible(limits):
    problem = HingeProblem(3)
    problem.add("equality", [[0, 1, 2]], 1.0, -1.0)
    problem.add("equality", [[0], [1], [2]], -1.0, limits)
    assert solve(problem).status == "infeasible"


@pytest.mark.parametrize("make", [lambda seed: with_classes(seed, 3), lambda s: with_links(s, 9)])
@pytest.mark.parametrize("seed", range(8))
def test_every_term_gets_a_slope_that_proves_the_optimum(seed, make):
    """The dual objective, from the terms as given."""
    terms, solver = (problem := make(seed).problem()).terms(), WarmSolver()
    solution = solver.solve(terms, np.full(problem.variables, 0.5), tol=1e-7)
    slopes, is_squared = solver.slopes, terms.kinds == KINDS.index("squared_hinge")
    assert (slopes[terms.kinds != KINDS.index("equality")] >= -1e-9).all()
    assert (slopes <= terms.weights + 1e-9)[terms.kinds == KINDS.index("hinge")].all()
    forces = terms.column_sums(terms.coefficients, slopes, problem.variables)
    bound = slopes @ terms.constants + np.minimum(forces, 0).sum()
    bound -= (slopes[is_squared] ** 2 / (4 * terms.weights[is_squared])).sum()
    assert bound == pytest.approx(solution.objective, rel=1e-5)
