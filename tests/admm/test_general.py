"""Problems with the kinds of subproblem that we ship, and with users' own."""

import clarabel
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from admm_checks import cut_anywhere
from convex_reference import cone_program, sparse_examples, sparse_logistic
from reference import random_problem
from support import slow

import vertexadmm as vx
from vertexadmm.admm import Kind, Problem, kinds, solve


def logistic(matrix, labels, l1=2.0):
    problem = Problem(matrix.shape[1])
    problem.add(kinds.Logistic(labels), matrix)
    problem.attach(kinds.L1(l1))
    return problem


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"convergence": "global"},
        slow({"workers": 8}),
        slow({"workers": 3, "partitioner": cut_anywhere}),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_sparse_logistic_regression_agrees_with_scipy(seed, settings):
    examples = sparse_examples(seed)
    weights, optimum = sparse_logistic(*examples, 2.0)
    solution = solve(logistic(*examples), **settings)
    assert (solution.status, solution.checked) == ("converged", "residuals")
    assert solution.values == pytest.approx(weights, abs=1e-5)
    assert solution.objective == pytest.approx(optimum, rel=1e-9)
    assert ((solution.values == 0) == (weights == 0)).all() and (weights == 0).any()


@pytest.mark.parametrize("scale", [1e-6, 1e-2, 1e3, 1e6])
def test_features_of_any_scale_need_no_tuning(scale):
    matrix, labels = sparse_examples(0)
    solution = solve(logistic(matrix * scale, labels, 2.0 * scale), max_iter=3000)
    assert solution.status == "converged"
    weights, _ = sparse_logistic(matrix, labels, 2.0)
    assert solution.values * scale == pytest.approx(weights, abs=2e-5)


@pytest.mark.slow
def test_threads_share_the_work(tiny_chunks):
    examples = sparse_examples(2)
    solution = solve(logistic(*examples), threads=2)
    assert (solution.status, solution.threads) == ("converged", 2)
    assert solution.values == pytest.approx(sparse_logistic(*examples, 2.0)[0], abs=1e-5)


def test_neither_a_trace_nor_a_checkpoint_changes_the_course(tmp_path):
    problem = logistic(*sparse_examples(0))
    plain = solve(problem)
    assert solve(problem, trace=True).values.tolist() == plain.values.tolist()
    assert solve(problem, checkpoint=tmp_path, max_iter=17).status == "iteration_limit"
    with pytest.raises(vx.InputError, match="this checkpoint is of a run with"):
        solve(logistic(*sparse_examples(0), 3.0), checkpoint=tmp_path, resume=True)
    resumed = solve(problem, checkpoint=tmp_path, resume=True)
    assert (resumed.iterations, *resumed.values) == (plain.iterations, *plain.values)


def test_a_problem_that_falls_without_end_is_not_called_converged():
    separable = sp.csr_array(np.array([[1.0], [-2.0]]))
    assert solve(logistic(separable, [1, -1], 0.0), max_iter=500).status == "iteration_limit"


def robust_fit(seed):
    """Three losses and hinges in one boxed problem, and Clarabel's optimum of the same."""
    rng, size, rows = np.random.default_rng(seed), 12, 30
    matrices = rng.normal(size=(4, rows, size)) * (rng.random((4, rows, size)) < 0.3)
    constants, weights = rng.normal(0, 2, (4, rows)), 10 ** rng.uniform(-1, 1, (4, rows))
    problem = Problem(size, lower=-0.3, upper=rng.uniform(0, 1, size))
    for k, kind in enumerate([kinds.Squared, kinds.Huber, kinds.Absolute, kinds.Hinge]):
        problem.add(kind(weights[k]), sp.csr_array(matrices[k]), constants=constants[k])

    # Each residual is split into a part that is squared, one above 0 and one below.
    count, none = 4 * rows, np.zeros(rows)
    squared = np.r_[2 * weights[0], weights[1], none, none]
    above, below = np.r_[none, weights[1:].ravel()], np.r_[none, weights[1:3].ravel(), none]
    has_square, has_slope = np.arange(count) < 2 * rows, np.arange(count) >= rows
    parts = [np.diag(-1.0 * has_square), np.diag(-1.0 * has_slope), np.diag(1.0 * has_slope)]
    each = np.eye(size + 3 * count)
    matrix = [np.hstack([np.vstack(matrices), *parts]), -each[size + count :], -each[:size]]
    limits = [-constants.ravel(), np.zeros(2 * count), np.full(size, 0.3), problem._upper[:, 0]]
    squares = sp.diags_array(np.r_[np.zeros(size), squared, np.zeros(2 * count)])
    linear = np.r_[np.zeros(size + count), above, below]
    cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(2 * count + 2 * size)]
    x = cone_program(squares, linear, np.vstack([*matrix, each[:size]]), np.hstack(limits), cones)
    return problem, x[:size], x @ squares @ x / 2 + linear @ x


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_kinds_mix_and_a_box_gives_a_gap(seed):
    problem, best, optimum = robust_fit(seed)
    solution = solve(problem)
    assert (solution.status, solution.checked) == ("converged", "residuals and gap")
    assert solution.values == pytest.approx(best, abs=1e-5)
    assert optimum * (1 - 2e-6) <= solution.lower_bound <= optimum * (1 + 1e-9)
    assert solution.objective == pytest.approx(optimum, rel=1e-6)
    early = solve(problem, max_iter=5)
    assert early.status == "iteration_limit" and early.lower_bound < optimum < early.objective


class OwnSquaredHinge(Kind):
    weight: float

    def prox(self, x, step):
        return x / (1 + 2 * self.weight * step) if x > 0 else x

    def value(self, x):
        return self.weight * max(x, 0.0) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_users_hinge_mixes_with_ours(seed):
    dense = random_problem(seed)
    problem = Problem(dense.matrix.shape[1], lower=0, upper=1)
    for name, kind in {
        "squared_hinge": OwnSquaredHinge(dense.weights[dense.kinds == "squared_hinge"]),
        "hinge": kinds.Hinge(dense.weights[dense.kinds == "hinge"]),
        "inequality": kinds.Inequality(),
        "equality": kinds.Equality(),
    }.items():
        chosen = dense.kinds == name
        problem.add(kind, sp.csr_array(dense.matrix[chosen]), constants=dense.constants[chosen])
    solution = solve(problem)
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(dense.optimum(), rel=3e-6)
    assert dense.score(solution.values)[1] <= 1e-6

    problem.add(kinds.Inequality(), [[0, 1], [1, 0]], [1, -1], 0.01)
    assert solve(problem).status == "infeasible"


class Ball(Kind):
    """Only a prox, of several variables side by side."""

    radius: float
    constrains = True

    def prox(self, x, step):
        return x * min(1.0, self.radius / np.sqrt((x * x).sum() + 1e-300))


@pytest.mark.parametrize("compiled", [False, slow(True)])
def test_a_kind_takes_variables_side_by_side(compiled):
    problem = Problem(4)
    problem.add(Ball([1.0]), [[2, 0, 1]])
    problem.attach(kinds.Squared(), constants=[-3.0, 0, 4, -7])
    solution = solve(problem, compiled=compiled)
    assert (solution.status, solution.checked) == ("converged", "residuals and gap")
    assert solution.values == pytest.approx([0.6, 0, -0.8, 7], abs=1e-5)
    assert solution.objective == pytest.approx(16, rel=1e-5)


class ByScipy(Kind):
    """cosh(x), without a value."""

    def prox(self, x, step):
        return scipy.optimize.brentq(lambda p: p + step * np.sinh(p) - x, -50, 50, xtol=1e-14)


def test_an_uncompiled_prox_may_call_anything_and_need_not_have_a_value():
    problem = Problem(1)
    problem.add(ByScipy(), [0, 0], constants=[1.0, -4.0])
    solution = solve(problem, compiled=False)
    assert (solution.status, solution.checked) == ("converged", "residuals")
    assert solution.values == pytest.approx([1.5], abs=1e-5)
    assert np.isnan(solution.objective) and solution.lower_bound == -np.inf


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize(
    "kind",
    [
        kinds.Squared(0.7), kinds.L1(0.7), kinds.Huber(2.0, 0.4), kinds.Logistic(-1, 30.0),
        kinds.GroupNorm(0.7), kinds.Simplex(2.0),
    ],
    ids=lambda kind: type(kind).__name__,
)  # fmt: skip
def test_no_point_beats_a_prox(kind, seed):
    rng = np.random.default_rng(seed)
    shape, step = () if kind.elementwise else (4,), 10 ** rng.uniform(-2, 2)
    x = rng.normal(size=shape) * 10 ** rng.uniform(-1, 2)
    best = kind.prox(np.array(x) if shape else x, step)
    others = [best + rng.normal(size=shape) * 10.0**-k for k in range(5) for _ in range(20)]
    if kind.constrains:
        assert best.min() >= 0 and best.sum() == pytest.approx(2)
        others = 2 * np.eye(4)
        assert ((others - best) @ (x - best)).max() <= 1e-9
    else:
        costs = [kind.value(p) + np.sum((p - x) ** 2) / (2 * step) for p in [best, *others]]
        assert costs[0] <= min(costs) + 1e-13 * abs(costs[0])


class Unsummed(Kind):
    def prox(self, x, step):
        return x

    def value(self, x):
        return 0 * x


class Silent(Kind):
    def prox(self, x, step):
        x *= 0.5


class Misspelt(Kind):
    weight: float

    def prox(self, x, step):
        return x * self.wieght


@pytest.mark.parametrize(
    ("mistake", "error", "cause"),
    [
        (lambda p: p.add(kinds.L1, [0]), vx.ProgramError, "an instance"),
        (lambda p: p.add(Kind(), [0]), vx.ProgramError, "of a subclass"),
        (lambda p: p.add(Silent(), [0]), vx.ProgramError, r"test_general.py:\d+.*returns nothing"),
        (lambda p: p.add(Misspelt(1), [0]), vx.ProgramError, r"test_general.py:\d+.*wieght"),
        (lambda p: p.add(Unsummed(), [[0, 1]]), vx.ProgramError, "value must return a number"),
        (lambda p: p.attach(kinds.GroupNorm()), vx.ProgramError, "give the problem a size"),
        (lambda p: p.add(kinds.L1(), np.eye(3)), vx.InputError, "as a sparse matrix"),
        (lambda p: p.add(kinds.L1(), [3]), vx.InputError, "from 0 to 2"),
        (lambda p: p.add(kinds.L1([1, 2]), [0, 1, 2]), vx.InputError, "each of 3 terms"),
        (lambda p: p.add(kinds.L1(), [0], constants=np.nan), vx.InputError, "finite"),
        (lambda p: p.add(kinds.L1(), [[0, 1]], [1, 2, 3]), vx.InputError, "coefficients"),
        (lambda p: p.add(kinds.L1(), [[0] * 300]), vx.InputError, "from 1 to 256"),
        (lambda p: p.add(kinds.L1(-1), [0]), vx.InputError, "0 or more"),
        (lambda p: p.add(kinds.Logistic([0, 1]), [0, 1]), vx.InputError, "-1 or 1"),
        (lambda p: p.attach(kinds.L1(), [1, 1]), vx.InputError, "variable 1 has a prox"),
        (lambda p: p.attach(kinds.Hinge()), vx.InputError, "cannot be attached"),
        (lambda p: Problem(2, lower=[0, 2], upper=1), vx.InputError, "limits of variable 1"),
        (lambda p: Problem(2, 3, lower=0).attach(kinds.GroupNorm()), vx.InputError, "box"),
    ],
)
def test_a_mistake_is_named(mistake, error, cause):
    with pytest.raises(error, match=cause):
        mistake(Problem(3))
