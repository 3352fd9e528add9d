"""No shape of model stalls the iteration."""

import itertools

import numpy as np
import pytest
import shapes
from support import slow

from vertexadmm.admm import HingeProblem, solve

ENDS = [(0, 1), (0.9, 0.95), (0.1, 0.2), (1, 1), (0.6, 0.2), (0.5, 0.51), (0, 0.01), (0.99, 0.6)]


@pytest.mark.parametrize("presolve", [True, slow(False)])
@pytest.mark.parametrize("targets", [1, 20, 100, 200])
@pytest.mark.parametrize(("first", "last"), ENDS)
def test_a_chain_becomes_a_straight_line(first, last, targets, presolve):
    solution = solve(shapes.chain(targets, first, last).problem(), max_iter=5000, presolve=presolve)
    assert solution.status == "converged"
    assert solution.values == pytest.approx(np.linspace(first, last, targets + 2)[1:-1], abs=1e-3)


def test_a_long_chain_of_hard_implications_meets_in_the_middle():
    problem, links = HingeProblem(301), np.arange(300)
    problem.add("inequality", np.column_stack([links, links + 1]), [1, -1])
    problem.add("squared_hinge", [[0], [300]], [[-1], [1]], [0.9, -0.1])
    solution = solve(problem, max_iter=8000)
    assert solution.status == "converged"
    assert solution.values == pytest.approx(0.5, abs=1e-3)


def cases():
    """Every case is run; a third of the quicker variants in the quick tests."""
    options = (shapes.SHAPES, shapes.VARIANTS, ("squared_hinge", "hinge"), shapes.EVIDENCE)
    for number, (shape, variant, kind, evidence) in enumerate(itertools.product(*options)):
        case = shape, evidence, variant, kind
        is_quick = number % 3 == number // 3 % 3 and (kind != "hinge" or variant != "skewed")
        yield case if is_quick else slow(*case)


@pytest.mark.parametrize(("shape", "evidence", "variant", "kind"), list(cases()))
def test_the_sweep_agrees_with_clarabel(shape, evidence, variant, kind):
    dense = shapes.model(shape, evidence, variant, kind, seed=0)
    solution, exact = solve(dense.problem()), dense.solved()
    objective, violation = dense.score(solution.values)
    assert solution.status == "converged" and violation <= 2e-4
    assert objective == pytest.approx(exact.obj_val, rel=2.1e-4, abs=1e-7)
    assert solution.lower_bound <= exact.obj_val * (1 + 1e-6) + 1e-7
    if kind == "squared_hinge":
        assert solution.values == pytest.approx(exact.x[: len(solution.values)], abs=1e-3)
