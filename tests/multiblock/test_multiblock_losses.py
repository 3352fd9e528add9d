"""Logistic and Huber losses, entropies and group norms: their models, statuses and refusals."""

import math

import numpy as np
import pytest
from convex_reference import network_lasso, sparse_examples, sparse_logistic
from scipy import sparse, special

from vertexadmm import InputError
from vertexadmm import multiblock as mb
from vertexadmm.admm import kinds
from vertexadmm.multiblock import solving
from vertexadmm.multiblock.model.functions.terms import Objective
from vertexadmm.multiblock.proof.curved import CurvedTerms
from vertexadmm.multiblock.reformulation.offsets import ChangeOfVariables

WORKERS = [1, pytest.param(3, marks=pytest.mark.slow)]


def one_block(size, f=None, g=None, rows=None, rhs=0.0):
    problem = mb.Problem()
    problem.add_block("x", size, f=f, g=g)
    if rows is not None:
        problem.add_constraint("rows", {"x": rows}, rhs)
    return problem


def regression(features, loss, g=None, targets=0.0):
    problem = one_block(features.shape[1], g=g)
    problem.add_blocks("fitted", features.shape[0], f=loss)
    problem.add_constraints("fit", {"x": features, "fitted": -1}, targets)
    return problem


@pytest.mark.parametrize("workers", WORKERS)
def test_sparse_logistic_regression_agrees_with_scipy(workers):
    features, labels = sparse_examples(0)
    weights, optimum = sparse_logistic(features, labels, 2.0)
    found = mb.solve(regression(features, mb.Logistic(labels), mb.L1(2)), workers=workers)
    assert (found.status, found.subproblems["linearized"]) == ("converged", 0)
    assert found.objective == pytest.approx(optimum, rel=1e-6)
    assert found["x"] == pytest.approx(weights, abs=1e-4)


@pytest.mark.parametrize("workers", WORKERS)
@pytest.mark.parametrize("convergence", ["global", "local"])
def test_a_network_lasso_agrees_with_clarabel(workers, convergence):
    rng, problem = np.random.default_rng(0), mb.Problem()
    features, edges = rng.normal(size=(12, 4, 2)), np.c_[np.arange(12), np.arange(1, 13) % 12]
    targets = features[:, :, 0] * np.repeat([2, -1], 6)[:, None] + rng.normal(0, 0.3, (12, 4))
    incidence = sparse.csr_array(np.eye(12)[edges[:, 0]] - np.eye(12)[edges[:, 1]])
    problem.add_blocks("x", 12, 2, f=mb.LeastSquares(features, targets, 1))
    problem.add_blocks("jump", 12, 2, g=mb.GroupNorm(3))
    problem.add_constraints("edges", {"x": incidence, "jump": -1}, sizes=2)
    found = mb.solve(problem, workers=workers, convergence=convergence)
    nodes = np.repeat(np.arange(12), 4)
    best, optimum = network_lasso(nodes, features.reshape(-1, 2), targets.ravel(), edges, 3)
    assert (found.status, found.objective) == ("converged", pytest.approx(optimum, rel=1e-5))
    assert found["x"] == pytest.approx(best, abs=1e-4)
    assert not found["jump"].any(axis=1).all()


@pytest.mark.parametrize("workers", WORKERS)
@pytest.mark.parametrize("spread", [1, 300])
def test_entropy_on_a_simplex_gives_the_softmax(spread, workers):
    costs, problem = np.random.default_rng(0).normal(0, spread, 50), mb.Problem()
    problem.add_blocks("p", 50, f=mb.Linear(costs), g=mb.Entropy())
    problem.add_constraint("total", {"p": np.ones(50)}, 1)
    found = mb.solve(problem, workers=workers)
    assert (found.status, found["p"].min() >= 0) == ("converged", True)
    assert found.objective == pytest.approx(-special.logsumexp(-costs), rel=1e-5)
    assert found["p"] == pytest.approx(special.softmax(-costs), abs=1e-5)


@pytest.mark.parametrize("workers", WORKERS)
def test_huber_regression_through_timestamps(workers):
    """The outliers pull equally hard in opposite ways, so the line is that of the other points."""
    seconds = np.r_[np.arange(40.0), 7, 7]
    readings = 20 + seconds / 12 + np.r_[0.1 * (-1) ** np.arange(40), 50, -900]
    times = np.column_stack([1.7e9 + seconds, np.ones(42)])
    found = mb.solve(regression(times, mb.Huber(), targets=readings), workers=workers)
    assert found.status == "converged"
    assert found["x"][0] == pytest.approx(np.polyfit(seconds[:40], readings[:40], 1)[0], rel=1e-3)


def test_small_residuals_alone_miss_a_trend_in_timestamps(monkeypatch):
    labels = np.sign(np.arange(12.0) - 5.5) * np.where(np.arange(12) % 5 == 4, -1, 1)
    problem = regression(np.c_[1.7e9 + np.arange(12), np.ones(12)], mb.Logistic(labels))
    _, optimum = sparse_logistic(np.c_[np.arange(12) - 5.5, np.ones(12)], labels, 0.0)
    assert mb.solve(problem, prove=False, max_iter=3_000).objective > 1.1 * optimum
    found = mb.solve(problem)
    assert (found.status, found.objective) == ("converged", pytest.approx(optimum, rel=1e-5))
    monkeypatch.setattr(CurvedTerms, "finished", lambda self, x, y, curvatures: (x, y))
    monkeypatch.setattr(solving, "change_for", lambda flat, *_: ChangeOfVariables(flat, False))
    assert mb.solve(problem, max_iter=3_000).status == "iteration_limit"


def test_separable_classes_have_no_minimum_and_no_ray():
    features = np.random.default_rng(0).normal(size=(40, 3))
    problem = regression(features, mb.Logistic(np.sign(features.sum(axis=1))))
    found = mb.solve(problem, max_iter=2_000)
    assert found.status == "iteration_limit" and 0 < found.objective < 1e-3


@pytest.mark.parametrize(
    ("function", "bounded", "optimum", "unbounded"),
    [
        (mb.Logistic(), 0.5, 2 * np.log(2), 1.01),
        (mb.Logistic(-1), -0.5, 2 * np.log(2), 0.01),
        (mb.Huber(2, 0.5), 1, -0.5, 1.001),
        (mb.Huber() + mb.L1(1), -2, -1, -2.01),
        (mb.Transformed(mb.Huber(), -2, 1) + mb.Box(upper=9), 2, 1, 2.01),
        (mb.GroupNorm(2**0.5), 0.99, 0, 1.01),
        (mb.Entropy(0), 1, 0, -1),
        (mb.Entropy(), -50, -2 * np.exp(49), None),
    ],
)
def test_a_cost_gives_a_ray_only_if_it_beats_the_last_slope(function, bounded, optimum, unbounded):
    found = mb.solve(one_block(2, mb.Linear(bounded), function, [1, -1]))
    assert (found.status, found.objective) == ("converged", pytest.approx(optimum, 1e-5, 1e-5))
    if unbounded:
        found = mb.solve(one_block(2, mb.Linear(unbounded), function, [1, -1]))
        assert found.status == "unbounded"
        assert found.certificate["x"] == pytest.approx([-np.sign(unbounded)] * 2)


@pytest.mark.parametrize(
    ("function", "possible", "impossible"),
    [
        (mb.Entropy(), 0.01, -0.01),
        (mb.Transformed(mb.Entropy(), -2, 4), 5.99, 6.01),
        (mb.Entropy() + mb.Box(upper=1), 2.99, 3.01),
        (mb.Logistic() + mb.Box(1e6), 3e6 + 9, 3e6 - 9),
    ],
)
def test_a_total_outside_the_domain_is_infeasible(function, possible, impossible):
    totals = possible, impossible
    found = [mb.solve(one_block(3, g=function, rows=np.ones(3), rhs=total)) for total in totals]
    assert [each.status for each in found] == ["converged", "infeasible"]


@pytest.mark.parametrize("loss", [mb.Huber(threshold=9), mb.Entropy(0) + mb.Quadratic(1)])
def test_a_function_of_your_own_stays_within_bounds_beside_a_loss(loss):
    barrier = mb.Smooth(lambda x: -4 * math.log(x), lambda x: -4 / math.sqrt(x) ** 2)
    found = mb.solve(one_block((), barrier, loss + mb.Box(1e-9)))
    assert (found.status, found["x"]) == ("converged", pytest.approx(2, abs=1e-4))


def test_bounds_outside_the_domain_are_named():
    found = mb.solve(one_block(2, g=mb.Entropy() + mb.Box(upper=[1, -1])))
    assert found.status == "infeasible" and "leave no value at [1]" in found.diagnosis.meaning


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", [mb.Logistic, mb.Huber, mb.Entropy, mb.GroupNorm])
def test_tangents_lie_below_and_within_their_allowance(kind, seed):
    rng, terms = np.random.default_rng(seed), Objective(5, (3,))
    terms.add(mb.Transformed(kind(weight=10 ** rng.uniform(-3, 3)), rng.choice([-3, 0.5])))
    ((places, oracle),) = terms.proximal

    def sample(size):
        return np.clip(size * rng.normal(size=places.shape), *oracle.bounds())

    x = sample(10 ** rng.uniform(-3, 3)) * (rng.random((len(places), 1)) < 0.8)
    allowance = np.full(len(places), 1e-4 * abs(oracle.value(x)))
    low, high, shortfall = oracle.tangents(x, sample(1), allowance)
    assert shortfall <= allowance.sum() and (low <= high).all() and (low < high).any()
    for size in np.logspace(-5, 5, 60):
        z = np.clip(x + size * rng.normal(size=x.shape), *oracle.bounds())
        bound = oracle.value(x) - shortfall + np.maximum(low * (z - x), high * (z - x)).sum()
        assert oracle.value(z) >= bound - 1e-12 * abs(bound)


@pytest.mark.parametrize("step", [1e-12, 1e-3, 1, 1e9])
def test_the_prox_of_the_entropy_is_wrights_omega(step):
    for x in (-1e3, -1, 0, 1e-9, 0.3, 7, 1e6, 1e15):
        expected = step * special.wrightomega(x / step - 1 - np.log(step))
        assert kinds.Entropy().prox(x, step) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"f": mb.Logistic([0, 1, 1, 0])}, "give 2 \\* y - 1"),
        ({"f": mb.Logistic(weight=-1)}, "not convex"),
        ({"f": mb.Huber(threshold=-1)}, "the threshold is negative"),
        ({"f": mb.Entropy()}, "f must be smooth"),
        ({"g": mb.Entropy(np.nan)}, "the weight is NaN"),
        ({"g": mb.Entropy() + mb.Ball()}, "no known prox"),
        ({"g": mb.GroupNorm() + mb.L1()}, "no known prox"),
        ({"g": mb.GroupNorm(-1)}, "not convex"),
        ({"g": mb.GroupNorm(1, 3)}, "4 entries do not come in groups of 3"),
        ({"g": mb.GroupNorm(1, [[0, 1], [2, 3]])}, "one label for each entry"),
        ({"g": mb.GroupNorm(1, [0, 0, 1, np.nan])}, "one label for each entry"),
        ({"g": mb.GroupNorm([1, 2, 3], 2)}, "does not fit"),
    ],
)
def test_bad_parameters(given, message):
    with pytest.raises(InputError, match=f"block 'x': .*{message}"):
        one_block(4, **given)
