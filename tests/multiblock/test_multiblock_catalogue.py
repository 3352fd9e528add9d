"""Every function and set, against its conic form in Clarabel."""

import clarabel
import numpy as np
import pytest
from multiblock_cases import by_clarabel
from scipy import linalg, sparse

from vertexadmm import InputError, admm
from vertexadmm import multiblock as mb

RNG = np.random.default_rng(0)
EYE, A, B, C = np.eye(6), RNG.normal(size=(4, 6)), RNG.normal(size=4), RNG.normal(size=6)
WEIGHTS = RNG.uniform(0.2, 2, 6)


class Conic:
    """`x'Px / 2 + q'x + constant`, over x and more variables, with affine images in cones."""

    def __init__(self, size=6, more=0):
        self.variables = np.eye(size + more)
        self.x, self.more = self.variables[:size], self.variables[size:]
        self.P, self.q, self.constant, self.cones = 0 * self.variables, np.zeros(size + more), 0, []

    def within(self, cone, matrix, offset=0.0):
        matrix = np.atleast_2d(matrix)
        self.cones.append((-matrix, np.broadcast_to(offset, len(matrix)).astype(float), cone))
        return self

    def zero(self, matrix, offset=0.0):
        return self.within(clarabel.ZeroConeT(len(np.atleast_2d(matrix))), matrix, offset)

    def positive(self, matrix, offset=0.0):
        return self.within(clarabel.NonnegativeConeT(len(matrix)), matrix, offset)

    def second_order(self, matrix, offset=0.0):
        return self.within(clarabel.SecondOrderConeT(len(matrix)), matrix, offset)

    def semidefinite(self, entries):
        """`entries[i, j]` is a row over the variables."""
        pairs = [(i, j) for j in range(len(entries)) for i in range(j + 1)]
        rows = [entries[i, j] * (1 if i == j else 2**0.5) for i, j in pairs]
        return self.within(clarabel.PSDTriangleConeT(len(entries)), rows)

    def plus(self, q=0.0, constant=0.0):
        self.q, self.constant = self.q + q, self.constant + constant
        return self

    def squares(self, matrix, target):
        self.P = self.P + matrix.T @ matrix
        return self.plus(-target @ matrix, target @ target / 2)


def l1(weights, scale=1.0, shift=0.0):
    form = Conic(more=6)
    form.positive(form.more - scale * form.x, -shift).positive(form.more + scale * form.x, shift)
    return form.plus(weights @ form.more)


def exponential(weights, scale=1.0, shift=np.zeros(6)):  # noqa: B008
    form = Conic(more=6)
    for x, top, offset in zip(form.x, form.more, shift, strict=True):
        form.within(clarabel.ExponentialConeT(), [scale * x, 0 * x, top], [offset, 1, 0])
    return form.plus(weights @ form.more)


def logistic(labels, weights, scale=1.0, shift=np.zeros(6)):  # noqa: B008
    """t is at least log(1 + exp(u)) if exp(-t) + exp(u - t) is at most 1."""
    form, cone = Conic(more=18), clarabel.ExponentialConeT()
    top, first, second = np.split(form.more, 3)
    for k, x in enumerate(form.x):
        form.within(cone, [-top[k], 0 * x, first[k]], [0, 1, 0])
        power = -labels[k] * scale * x - top[k]
        form.within(cone, [power, 0 * x, second[k]], [-labels[k] * shift[k], 1, 0])
    return form.positive(-first - second, 1).plus(weights @ top)


def huber(weights, thresholds, l1=0.0):
    """x is split into a part that is squared, and one whose size counts."""
    form = Conic(more=18)
    inner, outer, size = np.split(form.more, 3)
    form.positive(outer - form.x + inner).positive(outer + form.x - inner)
    form.positive(size - form.x).positive(size + form.x)
    form.plus(weights * thresholds @ outer + (l1 + 1e-12) * size.sum(axis=0))
    return form.squares(np.sqrt(weights)[:, None] * inner, np.zeros(6))


def entropy(weights, scale=1.0, shift=np.zeros(6)):  # noqa: B008
    form = Conic(more=6)
    for x, top, offset in zip(form.x, form.more, shift, strict=True):
        form.within(clarabel.ExponentialConeT(), [-top, scale * x, 0 * x], [0, offset, 1])
    return form.plus(weights @ form.more)


def norms(form, weights, groups, scale=1.0, shift=np.zeros(6)):  # noqa: B008
    """Its last variables are taken for the groups' lengths."""
    for weight, group, top in zip(weights, groups, form.more[::-1], strict=False):
        form.second_order(np.vstack([top, scale * form.x[group]]), np.r_[0, shift[group]])
        form.plus(weight * top)
    return form


def ball(form, radius, centre):
    return form.second_order(np.vstack([0 * form.x[0], form.x]), np.r_[radius, -centre])


def semidefinite():
    form = Conic(9)
    x = form.x.reshape(3, 3, -1)
    return form.semidefinite(x).zero([x[i, j] - x[j, i] for i, j in [(0, 1), (0, 2), (1, 2)]])


def nuclear(total, largest):
    """`total` times the sum of the singular values, plus `largest` times the first."""
    form = Conic(more=10)
    x, entries = form.x.reshape(2, 3, -1), np.zeros((5, 5, 16))
    entries[:2, 2:] = x
    spectral = entries + np.eye(5)[:, :, None] * form.more[9]
    entries[:2, :2][np.triu_indices(2)] = form.more[:3]
    entries[2:, 2:][np.triu_indices(3)] = form.more[3:9]
    form.semidefinite(entries).plus(total * entries.trace() / 2)
    return form.semidefinite(spectral).plus((largest + 1e-12) * form.more[9])


def boxed(form, lower, upper):
    return form.positive(form.x, -lower).positive(-form.x, upper)


def shrink(x, step):
    return np.sign(x) * np.maximum(abs(x) - step * WEIGHTS, 0)


ROTATED = np.vstack([EYE[0] + EYE[1], EYE[0] - EYE[1], 2**0.5 * EYE[2:]])
BY_COLUMNS = np.kron(A[:, :3], np.eye(2))
SQUARES = (lambda x: np.sum((A @ x - B) ** 2) / 2), (lambda x: A.T @ (A @ x - B))
LABELS, ONES = np.sign(C), np.ones(6)
CATALOGUE = {
    "logistic": (6, mb.Logistic(LABELS, 3 * WEIGHTS), logistic(LABELS, 3 * WEIGHTS)),
    "logistic in a box": (6, mb.Logistic() + mb.Box(-1, 1), boxed(logistic(ONES, ONES), -1, 1)),
    "logistic in a ball": (6, mb.Logistic() + mb.Ball(), ball(logistic(ONES, ONES), 1, 0 * C)),
    "moved logistic": (
        6,
        mb.Transformed(mb.Logistic(LABELS), -2, C),
        logistic(LABELS, ONES, -2, C),
    ),
    "Huber": ((2, 3), mb.Huber(2, WEIGHTS.reshape(2, 3)), huber(2 * ONES, WEIGHTS)),
    "Huber and L1": (6, mb.Huber(WEIGHTS) + mb.L1(1.5), huber(WEIGHTS, 1, 1.5)),
    "two Hubers": (6, mb.Huber(WEIGHTS) + mb.Huber(1), huber(WEIGHTS + 1, 1)),
    "entropy": (6, mb.Entropy(WEIGHTS), entropy(WEIGHTS)),
    "entropy in a box": (6, mb.Entropy() + mb.Box(-1, 0.5), boxed(entropy(ONES), -1, 0.5)),
    "entropy on a simplex": (
        6,
        mb.Entropy() + mb.Hyperplane(1, 1),
        entropy(ONES).zero(np.r_[ONES, 0 * ONES], -1),
    ),
    "moved entropy": (6, mb.Transformed(mb.Entropy(), -2, C), entropy(ONES, -2, C)),
    "norm": (6, mb.GroupNorm(2), norms(Conic(more=1), [2], [np.arange(6)])),
    "norms of pairs": (
        6,
        mb.GroupNorm([1, 9, 0.5], 2),
        norms(Conic(more=3), [1, 9, 0.5], [[0, 1], [2, 3], [4, 5]]),
    ),
    "norms of columns": (
        (3, 2),
        mb.GroupNorm(2, [0, 1]),
        norms(Conic(more=2), [2, 2], [[0, 2, 4], [1, 3, 5]]),
    ),
    "moved norms of uneven groups": (
        6,
        mb.Transformed(mb.GroupNorm([0.3, 5, 0.4], list("cabcac")), -2, C),
        norms(Conic(more=3), [0.3, 5, 0.4], [[1, 4], [2], [0, 3, 5]], -2, C),
    ),
    "stacked losses": (
        6,
        mb.Stacked([(2, mb.Entropy(0)), (4, mb.GroupNorm())]),
        norms(Conic(more=1), [1], [[2, 3, 4, 5]]).positive(np.eye(7)[:2]),
    ),
    "zero": (6, mb.Zero(), Conic()),
    "linear": (6, mb.Linear(C, 2.0), Conic().plus(C, 2.0)),
    "quadratic": (6, mb.Quadratic(A.T @ A, C, 1.0), Conic().squares(A, 0 * B).plus(C, 1.0)),
    "sparse, unsymmetric quadratic": (
        6,
        mb.Quadratic(sparse.csr_array(np.triu(A.T @ A) + np.triu(A.T @ A, 1))),
        Conic().squares(A, 0 * B),
    ),
    "separable quadratic": (
        6,
        mb.SeparableQuadratic(WEIGHTS**2, C),
        Conic().squares(np.diag(WEIGHTS), 0 * C).plus(C),
    ),
    "least squares": (6, mb.LeastSquares(sparse.csc_array(A), B, 2), Conic().squares(2 * A, 2 * B)),
    "Frobenius": (
        (3, 2),
        mb.LeastSquares(A[:, :3], A[:, 4:]),
        Conic().squares(BY_COLUMNS, A[:, 4:].ravel()),
    ),
    "dense least squares, moved": (
        6,
        mb.Transformed(mb.LeastSquares(sparse.csc_array(A), B, 2, multiply_out=False), 3, C),
        Conic().squares(6 * A, 2 * (B - A @ C)),
    ),
    "tall, dense Frobenius": (
        (3, 2),
        mb.LeastSquares(A[:, :3], A[:, 4:], multiply_out=False),
        Conic().squares(BY_COLUMNS, A[:, 4:].ravel()),
    ),
    "exponential": (6, mb.Exponential(WEIGHTS), exponential(WEIGHTS)),
    "L1": (6, mb.L1(WEIGHTS), l1(WEIGHTS)),
    "matrix L1, nonnegative": (
        (2, 3),
        mb.L1(WEIGHTS.reshape(2, 3)) + mb.Nonnegative(),
        Conic().positive(EYE).plus(WEIGHTS),
    ),
    "nuclear": ((2, 3), mb.NuclearNorm(1.5), nuclear(1.5, 0)),
    "weighted nuclear": ((2, 3), mb.NuclearNorm([4.0, 0.5]), nuclear(0.5, 3.5)),
    "box": (6, mb.Box(-WEIGHTS, 0.3), boxed(Conic(), -WEIGHTS, 0.3)),
    "ball": (6, mb.Ball(0.7, C), ball(Conic(), 0.7, C)),
    "hyperplane": (6, mb.Hyperplane(C, 2.0), Conic().zero(C, -2.0)),
    "affine set, dependent rows": (
        6,
        mb.AffineSet(sparse.coo_array(np.vstack([A, A[0] + A[1]])), np.r_[B, B[0] + B[1]]),
        Conic().zero(A, -B),
    ),
    "polyhedron": (
        6,
        mb.Polyhedron(A, upper=B, bounds=(-1, 1)),
        boxed(Conic(), -1, 1).positive(-A, B),
    ),
    "sum of": (6, mb.SumOf(3, [1, 2]), Conic().zero(np.tile(np.eye(2), 3), [-1, -2])),
    "cone": (6, mb.SecondOrderCone(), Conic().second_order(EYE)),
    "cone, radius last": (6, mb.SecondOrderCone(True), Conic().second_order(np.roll(EYE, 1, 0))),
    "rotated cone": (6, mb.RotatedCone(), Conic().second_order(ROTATED)),
    "semidefinite": ((3, 3), mb.PositiveSemidefinite(), semidefinite()),
    "ball and hyperplane": (
        6,
        mb.Ball() + mb.Hyperplane(C, 1),
        ball(Conic(), 1, 0 * C).zero(C, -1),
    ),
    "exponential in a ball": (6, mb.Exponential() + mb.Ball(), ball(exponential(C**0), 1, 0 * C)),
    "exponential in a box": (6, mb.Exponential() + mb.Box(-1, 0), boxed(exponential(C**0), -1, 0)),
    "stacked": (
        6,
        mb.Stacked([(3, mb.SecondOrderCone()), (2, mb.Nonnegative()), ((), mb.Linear(3.0))]),
        Conic().second_order(EYE[:3]).positive(EYE[3:5]).plus(3 * EYE[5]),
    ),
    "moved L1": (6, mb.Transformed(mb.L1(WEIGHTS), -2, C), l1(WEIGHTS, -2, C)),
    "moved box": (6, mb.Transformed(mb.Box(0, 1), -2, C), boxed(Conic(), (C - 1) / 2, C / 2)),
    "moved cone": (
        6,
        mb.Transformed(mb.SecondOrderCone(), -2, C),
        Conic().second_order(-2 * EYE, C),
    ),
    "moved rows": (6, mb.Transformed(mb.AffineSet(A, B), 3, C), Conic().zero(3 * A, A @ C - B)),
    "moved squares": (
        6,
        mb.Transformed(mb.LeastSquares(A, B), 3, C),
        Conic().squares(3 * A, B - A @ C),
    ),
    "moved exponential": (6, mb.Transformed(mb.Exponential(), -2, C), exponential(C**0, -2, C)),
    "own smooth": (6, mb.Smooth(*SQUARES, linalg.norm(A, 2) ** 2), Conic().squares(A, B)),
    "own smooth, by backtracking": (6, mb.Smooth(*SQUARES), Conic().squares(A, B)),
    "own smooth, steep": (6, mb.Smooth(lambda x: np.exp(x).sum(), np.exp), exponential(C**0)),
    "moved own smooth": (
        6,
        mb.Transformed(mb.Smooth(*SQUARES), 3, C),
        Conic().squares(3 * A, B - A @ C),
    ),
    "own prox": (6, mb.Proximable(lambda x: WEIGHTS @ abs(x), shrink), l1(WEIGHTS)),
    "own set": (6, mb.Proximable(None, lambda x, step: np.maximum(x, 0)), Conic().positive(EYE)),
}


@pytest.mark.parametrize("name", CATALOGUE)
@pytest.mark.parametrize(
    ("is_mixed", "solver"),
    [
        (False, "auto"),
        (True, "auto"),
        pytest.param(True, "linearized", marks=pytest.mark.slow),
        pytest.param(True, "exact", marks=pytest.mark.slow),
        pytest.param(False, "adaptive", marks=pytest.mark.slow),
    ],
)
def test_function_matches_its_conic_form(name, is_mixed, solver):
    shape, function, form = CATALOGUE[name]
    rng, size = np.random.default_rng(1), len(form.x)
    mixing = np.eye(size) + 0.2 * is_mixed * rng.normal(size=(size, size))
    target, problem = 3 * rng.normal(size=size), mb.Problem()
    problem.add_block("x", shape, **{"f" if function.is_smooth else "g": function})
    problem.add_block("z", size, f=mb.SeparableQuadratic(1, -target))
    problem.add_constraint("image", {"x": mixing, "z": -1})
    solution = mb.solve(problem, solver=solver, tol=1e-7, max_iter=10_000)

    image, nothing = mixing @ form.x, np.zeros(0)
    P, q = form.P + image.T @ image, form.q - target @ image
    x, objective, _ = by_clarabel(P, q, np.zeros((0, len(q))), nothing, nothing, form.cones)
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(objective + form.constant, rel=1e-6, abs=1e-6)
    # On a curved boundary, Clarabel's point is only as good as the square root of its gap.
    assert solution.values["x"].ravel() == pytest.approx(x[:size], abs=1e-4)
    assert solution.multipliers["image"] == pytest.approx(mixing @ x[:size] - target, abs=1e-4)


#: What consensus ADMM says of the functions that it does not take.
NO_TERM = {
    "factorises nothing": [
        *("quadratic", "sparse, unsymmetric quadratic", "least squares", "moved squares"),
        "dense least squares, moved",
    ],
    "each row is a term": [
        *("hyperplane", "affine set, dependent rows", "polyhedron", "sum of", "moved rows"),
        *("ball and hyperplane", "entropy on a simplex"),
    ],
    "add each part": [
        *("logistic in a box", "logistic in a ball", "Huber and L1", "two Hubers", "stacked"),
        *("entropy in a box", "stacked losses", "exponential in a ball"),
        "moved norms of uneven groups",
    ],
    "each group is a term": ["norms of pairs"],
    "as the term's coefficients": ["moved logistic", "moved entropy", "moved cone"],
    "subclass of admm.Kind": [name for name in CATALOGUE if "own" in name],
}


@pytest.mark.parametrize("cause", NO_TERM)
def test_consensus_admm_says_why_a_function_is_no_term(cause):
    for name in NO_TERM[cause]:
        with pytest.raises(InputError, match=cause):
            admm.Problem(1, 6).add(CATALOGUE[name][1], [0])


def test_consensus_admm_refuses_decompositions_and_bad_parameters():
    for function, cause in [
        (mb.NuclearNorm(), "NuclearNorm: .* decomposition"),
        (mb.PositiveSemidefinite(), "decomposition"),
        (mb.Box(1, 0), "no number lies between"),
        (mb.Huber([1, 2, 3]), "does not fit"),
    ]:
        with pytest.raises(InputError, match=cause):
            admm.Problem(2, 2).add(function, [[0, 1]])


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("add", {"compiled": False}),
        ("attach", {"compiled": False}),
        pytest.param("add", {"workers": 3}, marks=pytest.mark.slow),
    ],
)
def test_the_other_functions_are_terms_of_consensus_admm(method, settings):
    """Each has a variable of its own in one problem, so that one compilation serves them all."""
    refused = {name for names in NO_TERM.values() for name in names}
    cases = [case for name, case in CATALOGUE.items() if name not in refused and case[0] == 6]
    cases.append((6, mb.Transformed(mb.Entropy(), 1, C), entropy(ONES, 1, C)))
    cases.append((6, mb.Huber(2, WEIGHTS), huber(2 * ONES, WEIGHTS)))
    targets = 3 * np.random.default_rng(1).normal(size=(len(cases), 6))
    problem = admm.Problem(len(cases), 6)
    problem.add(mb.Quadratic(1, -targets), np.arange(len(cases)))
    for k, (_, function, _) in enumerate(cases):
        getattr(problem, method)(function, [k])
    solution, total, nothing = admm.solve(problem, tol=1e-8, **settings), 0.0, np.zeros(0)

    assert solution.status == "converged" and len(cases) > 15
    for (_, _, form), target, found in zip(cases, targets, solution.values, strict=True):
        P, q = form.P + form.x.T @ form.x, form.q - target @ form.x
        x, objective, _ = by_clarabel(P, q, np.zeros((0, len(q))), nothing, nothing, form.cones)
        assert found == pytest.approx(x[:6], abs=1e-4)
        total += objective + form.constant
    assert solution.objective == pytest.approx(total, rel=1e-7)
    assert solution.lower_bound <= total + 1e-7
