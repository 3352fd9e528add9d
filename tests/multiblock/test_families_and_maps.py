"""Families of blocks against their members, and maps against their definitions in numpy."""

import functools

import numpy as np
import pytest
from multiblock_cases import flatten
from scipy import linalg, sparse

from vertexadmm import multiblock as mb

RNG = np.random.default_rng(0)
EYE, A, C = np.eye(6), RNG.normal(size=(4, 6)), RNG.normal(size=6)
STACK = RNG.normal(size=(3, 2, 4))
ROWS, NUMBERS = RNG.uniform(0.5, 2, (3, 4)), RNG.uniform(0.5, 2, 3)
RAGGED = [RNG.normal(size=(height, 4)) for height in (1, 5, 2)]
DENSE = functools.partial(mb.LeastSquares, multiply_out=False)
FAMILIES = {
    "linear": (mb.Linear, ROWS, NUMBERS),
    "quadratic": (mb.Quadratic, STACK.mT @ STACK, ROWS),
    "least squares": (mb.LeastSquares, STACK, ROWS[:, :2], NUMBERS),
    "ragged least squares": (mb.LeastSquares, RAGGED, [rows[:, 0] for rows in RAGGED]),
    "dense least squares": (DENSE, STACK, ROWS[:, :2], NUMBERS),
    "ragged, dense least squares": (DENSE, RAGGED, [rows[:, 0] for rows in RAGGED]),
    "exponential": (mb.Exponential, ROWS),
    "L1": (mb.L1, ROWS),
    "logistic": (mb.Logistic, np.sign(STACK[:, 0]), ROWS),
    "Huber": (mb.Huber, ROWS, ROWS[::-1]),
    "entropy": (mb.Entropy, ROWS),
    "norm": (mb.GroupNorm, NUMBERS),
    "group norms": (lambda weights: mb.GroupNorm(weights, [7, 3, 7, 7]), ROWS[:, :2]),
    "box": (mb.Box, -ROWS / 2, ROWS / 3),
    "ball": (mb.Ball, NUMBERS, ROWS / 5),
    "hyperplane": (mb.Hyperplane, ROWS, NUMBERS),
    "affine set": (mb.AffineSet, STACK, ROWS[:, :2]),
    "polyhedron": (mb.Polyhedron, STACK, ROWS[:, :2]),
    "cone": (mb.RotatedCone,),
}


@pytest.mark.lowest
@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_is_its_members(name):
    kind, *parameters = FAMILIES[name]
    targets, family, members = 3 * STACK[:, 1] - ROWS, mb.Problem(), mb.Problem()
    family.add_blocks("x", 3, 4, f=mb.Quadratic(1, -targets), g=kind(*parameters))
    family.add_constraint("sum", {"x": np.ones(12)}, 1.0)
    for k in range(3):
        members.add_block(k, 4, f=mb.Quadratic(1, -targets[k]), g=kind(*(p[k] for p in parameters)))
    members.add_constraint("sum", dict.fromkeys(range(3), np.ones(4)), 1.0)
    together, apart = mb.solve(family, tol=1e-9), mb.solve(members, tol=1e-9)
    assert together.status == apart.status == "converged"
    assert together.values["x"].shape == (3, 4)
    assert together.values["x"].ravel() == pytest.approx(flatten(apart.values), abs=1e-6)
    assert together.objective == pytest.approx(apart.objective)


LEFT = RNG.normal(size=(4, 3))
MAPS = {
    "number": (-2.0, lambda x: -2 * x),
    "matrix": (A, lambda x: A @ x.ravel()),
    "sparse matrix": (sparse.csr_matrix(A), lambda x: A @ x.ravel()),
    "row": (C, lambda x: C[None] @ x.ravel()),
    "left product": (LEFT, lambda x: LEFT @ x),
    "extract": (mb.Extract(np.s_[1:, 0], 3.0), lambda x: 3 * x[1:, 0]),
    "extract twice": (mb.Extract([2, 0, 2]), lambda x: x[[2, 0, 2]]),
    "repeat": (mb.Repeat(2, -1.0), lambda x: -np.vstack([x, x])),
    "stack": (mb.Stack(LEFT, 2.0), lambda x: np.vstack([LEFT @ x, 2 * x])),
    "uneven stack": (mb.Stack(mb.Null(2), A, 1), lambda x: np.r_[0, 0, A @ x.ravel(), x.ravel()]),
    "null": (mb.Null(3), lambda x: np.zeros(3)),
}


@pytest.mark.parametrize("name", MAPS)
def test_map_matches_its_definition(name):
    given, apply = MAPS[name]
    shape, problem = apply(np.zeros((3, 2))).shape, mb.Problem()
    rhs = np.random.default_rng(2).normal(size=shape)
    problem.add_block("x", (3, 2), f=mb.Quadratic(1, -C.reshape(3, 2)))
    problem.add_block("z", shape, f=mb.Quadratic(1))
    problem.add_constraint("image", {"x": given, "z": -1}, rhs)
    solution = mb.solve(problem, tol=1e-9)
    matrix = np.column_stack([apply(unit.reshape(3, 2)).ravel() for unit in EYE])
    x = linalg.solve(EYE + matrix.T @ matrix, C + rhs.ravel() @ matrix).reshape(3, 2)
    assert solution.values["x"] == pytest.approx(x, abs=1e-6)
    assert solution.multipliers["image"] == pytest.approx(apply(x) - rhs, abs=1e-6)
