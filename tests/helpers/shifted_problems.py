"""Seeded problems with offsets and bad units, each with an optimum known by other means.

Each is a well-scaled problem after a change of variables, and is solved here before that change.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from vertexadmm.programs.consensus import consensus

import vertexadmm as vx
from vertexadmm import multiblock as mb


class Known(NamedTuple):
    #: Or else a function of `max_iter` that runs a program.
    problem: mb.Problem | Callable
    status: str
    optimum: float = np.nan


def trend(rng):
    """Powers of years, timestamps or the like; the same span, well scaled; and readings."""
    origin, step, degree = [
        (1990, 1, rng.integers(1, 4)),
        (1.7e9, 10.0 ** rng.integers(0, 4), 1),
        (1.7e12, 1e3, 1),
        (1e5, 1, rng.integers(1, 3)),
        (0, 1e-4, 3),
    ][rng.integers(5)]
    count = rng.choice([12, 35, 60, 300])
    u = np.linspace(-1, 1, count)
    readings = rng.choice([0, 50, 1e6]) + 10 * np.sin(2 * u) + rng.normal(size=count)
    raw = np.vander(origin + step * np.arange(count, dtype=float), degree + 1)
    return raw, np.vander(u, degree + 1), readings * 10.0 ** rng.integers(-4, 3)


def least(basis, readings):
    return ((basis @ np.linalg.lstsq(basis, readings)[0] - readings) ** 2).sum() / 2


def fit(rng):
    raw, basis, readings = trend(rng)
    problem = mb.Problem()
    g = [None, mb.Box(-1e19, 1e19), mb.Ball(1e19)][rng.integers(3)]
    problem.add_block("x", raw.shape[1], f=mb.LeastSquares(raw, readings), g=g)
    return Known(problem, "converged", least(basis, readings))


def fit_with_a_residual_block(rng):
    raw, basis, readings = trend(rng)
    problem = mb.Problem()
    problem.add_block("x", raw.shape[1])
    problem.add_block("r", len(raw), f=mb.Quadratic(1))
    problem.add_constraint("fit", {"x": raw, "r": -1}, readings)
    return Known(problem, "converged", least(basis, readings))


def fit_shared_by_three(rng):
    raw, basis, readings = trend(rng)
    problem = mb.Problem()
    for k, rows in enumerate(np.array_split(np.arange(len(raw)), 3)):
        problem.add_block(k, raw.shape[1], f=mb.LeastSquares(raw[rows], readings[rows]))
    for k in range(3):
        problem.add_constraint(("agree", k), {k: 1, (k + 1) % 3: -1})
    return Known(problem, "converged", least(basis, readings))


def fit_with_a_cost(rng):
    """The cost is `pull @ raw @ x`, which only moves the readings."""
    raw, basis, readings = trend(rng)
    pull = np.zeros(len(raw))
    pull[0] = 2.0 ** np.round(np.log2(readings.std()))
    f = mb.LeastSquares(raw, readings) + mb.Linear(pull @ raw, pull @ pull / 2 - pull @ readings)
    problem = mb.Problem()
    problem.add_block("x", raw.shape[1], f=f)
    return Known(problem, "converged", least(basis, readings - pull))


def least_deviations(rng):
    raw, basis, readings = trend(rng)
    scale = readings.std()
    centred = (readings - readings.mean()) / scale
    dual = optimize.linprog(-centred, A_eq=basis.T, b_eq=0 * basis[0], bounds=(-1, 1))
    problem = mb.Problem()
    problem.add_block("x", raw.shape[1])
    problem.add_block("r", len(raw), g=mb.L1(1))
    problem.add_constraint("fit", {"x": raw, "r": -1}, readings)
    return Known(problem, "converged", -dual.fun * scale)


def moved_bounded_fit(rng):
    size = rng.integers(2, 8)
    A, b = rng.normal(size=(20, size)), 3 * rng.normal(size=20)
    best = optimize.lsq_linear(A, b, (-0.5, 0.5), "bvls", tol=1e-14).cost
    units, shift = 10.0 ** rng.integers(-5, 6, size), rng.choice([0, 1e4, 1e8], size)
    f, g = (
        mb.LeastSquares(A / units, b + A @ shift),
        mb.Box(*np.outer([-0.5, 0.5], units) + shift * units),
    )
    problem = mb.Problem()
    problem.add_block("x", size, f=f, g=g)
    return Known(problem, "converged", best)


def moved_linear_program(rng):
    A, cost = rng.integers(-3, 4, (5, 4)).astype(float), rng.integers(-5, 6, 4).astype(float)
    upper, top = rng.integers(-4, 6, 5), rng.choice([3, np.inf])
    found = optimize.linprog(cost, A, upper, bounds=(0, top), options={"presolve": False})
    units, shift = 2.0 ** rng.integers(-12, 13, 4), rng.choice([0, 2000, 1.7e9], 4)
    problem = mb.Problem()
    f, g = mb.Linear(cost / units, -cost @ shift / 4), mb.Box(shift * units, (shift + top) * units)
    problem.add_blocks("x", 4, f=f, g=g)
    problem.add_constraints("rows", {"x": A / units}, upper=upper + A @ shift)
    status = {0: "converged", 2: "infeasible", 3: "unbounded"}[found.status]
    return Known(problem, status, found.fun)


def fit_with_a_real_ray(rng):
    A = rng.integers(-9, 10, (12, 3)).astype(float)
    A = np.column_stack([A, A[:, 0] - A[:, 1]]) * 2.0 ** rng.integers(-8, 9, 4)
    problem = mb.Problem()
    f = mb.LeastSquares(A, rng.normal(size=12)) + mb.Linear([0, 0, 0, 1])
    problem.add_block("x", 4, f=f)
    return Known(problem, "unbounded")


def least_smooth(basis, value, slope):
    """The minimum of the sum of `value(basis @ x)`."""
    found = optimize.minimize(
        lambda x: (value(basis @ x).sum(), slope(basis @ x) @ basis),
        np.zeros(basis.shape[1]),
        jac=True,
        tol=1e-12,
    )
    return found.fun


def logistic_fit(rng):
    """Every point of a stretch has both labels, so that the classes cannot be separated."""
    raw, basis, _ = trend(rng)
    labels = np.where(rng.random(len(raw)) < special.expit(3 * basis[:, -2]), 1.0, -1.0)
    labels[2:8] = [1, -1] * 3
    best = least_smooth(
        basis * labels[:, None], lambda m: np.logaddexp(0, -m), lambda m: -special.expit(-m)
    )
    weight, problem = 10.0 ** rng.integers(-6, 7), mb.Problem()
    problem.add_block("x", raw.shape[1])
    problem.add_block("margins", len(raw), f=mb.Logistic(labels, weight))
    problem.add_constraint("fit", {"x": raw, "margins": -1})
    return Known(problem, "converged", weight * best)


def huber_fit(rng):
    raw, basis, readings = trend(rng)
    scale, threshold = readings.std(), rng.choice([0.02, 0.2])
    readings[::5] += 5 * scale
    centred = (readings - readings.mean()) / scale
    best = least_smooth(
        basis,
        lambda fitted: special.huber(threshold, fitted - centred),
        lambda fitted: (fitted - centred).clip(-threshold, threshold),
    )
    problem = mb.Problem()
    problem.add_block("x", raw.shape[1])
    problem.add_blocks("r", len(raw), f=mb.Huber(threshold=threshold * scale))
    problem.add_constraint("fit", {"x": raw, "r": -1}, readings)
    return Known(problem, "converged", best * scale**2)


def most_entropy(rng):
    """The moments are those of an exponential family, which is then the answer."""
    raw, basis, _ = trend(rng)
    shares = special.softmax(basis @ rng.normal(0, 2, basis.shape[1])) * 10.0 ** rng.integers(-3, 7)
    problem = mb.Problem()
    problem.add_block("p", len(raw), g=mb.Entropy())
    problem.add_constraint("moments", {"p": raw.T}, shares @ raw)
    return Known(problem, "converged", shares @ np.log(shares))


def group_lasso(rng):
    """A line, and features in two groups. The readings are made to fit a chosen answer."""
    raw, basis, _ = trend(rng)
    features, size = rng.normal(size=(len(raw), 4)), 10.0 ** rng.integers(-4, 5)
    residuals = rng.normal(size=len(raw)) * size
    residuals -= basis @ np.linalg.lstsq(basis, residuals)[0]
    pulls = (residuals @ features).reshape(2, 2)
    weights = np.linalg.norm(pulls, axis=1) * [1, 2]
    x = np.r_[3 * size * pulls[0] / weights[0], 0, 0]
    readings = features @ x + residuals + 10 * size * basis.sum(axis=1)
    g = mb.Stacked([(4, mb.GroupNorm(weights, 2)), (raw.shape[1], mb.Zero())])
    problem = mb.Problem()
    f = mb.LeastSquares(np.hstack([features, raw]), readings)
    problem.add_block("x", 4 + raw.shape[1], f=f, g=g)
    return Known(problem, "converged", residuals @ residuals / 2 + 3 * size * weights[0])


def on_a_ring(rng, raw, readings, l1=0.0):
    """The last column of `raw` holds ones. A loose `tol` on a large intercept hides a poor fit."""
    agents = rng.integers(3, 12)
    ring = vx.Graph(np.arange(agents), (np.arange(agents) + 1) % agents)
    owners = np.sort(rng.integers(agents, size=len(raw)))
    options = {"l1": l1, "intercept": True, "tol": rng.choice([1e-6, 1e-8])}
    return functools.partial(consensus, ring, owners, raw[:, :-1], readings, **options)


def agents_fit(rng):
    raw, basis, readings = trend(rng)
    return Known(on_a_ring(rng, raw, readings), "converged", least(basis, readings))


def agents_lasso(rng):
    """With one feature, the penalty only shrinks the slope."""
    raw, _, readings = trend(rng)
    times, centred = raw[:, -2] - raw[:, -2].mean(), readings - readings.mean()
    l1 = rng.choice([1e-4, 0.3, 2]) * abs(times @ centred)
    slope = np.sign(times @ centred) * max(abs(times @ centred) - l1, 0) / (times @ times)
    optimum = ((slope * times - centred) ** 2).sum() / 2 + l1 * abs(slope)
    return Known(on_a_ring(rng, raw[:, -2:], readings, l1), "converged", optimum)


KINDS = [
    fit,
    fit_with_a_residual_block,
    fit_shared_by_three,
    fit_with_a_cost,
    least_deviations,
    moved_bounded_fit,
    moved_linear_program,
    fit_with_a_real_ray,
    logistic_fit,
    huber_fit,
    most_entropy,
    group_lasso,
    agents_fit,
    agents_lasso,
]


def outcome(kind, seed, max_iter=3_000):
    """Either "right", or "open" if the status claims nothing, or else what is false."""
    problem, status, optimum = kind(np.random.default_rng(seed))
    found = (
        problem(max_iter=max_iter) if callable(problem) else mb.solve(problem, max_iter=max_iter)
    )
    if found.status not in ("converged", "infeasible", "unbounded"):
        return "open"
    # A fit must be right in any units. A piecewise-linear optimum may be 0, so it gets the 1 too.
    is_linear = kind in (least_deviations, moved_linear_program)
    size = abs(optimum or 0.0)
    allowed = 1e-5 * (1 + size) if is_linear else 1e-4 * size
    is_near = status != "converged" or abs(found.objective - optimum) <= allowed
    if found.status == status and is_near:
        return "right"
    return f"seed {seed}: {found.status} at {found.objective}, for {status} at {optimum}"
