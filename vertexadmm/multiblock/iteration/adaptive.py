"""The adaptive linearised method of PDMO.jl, which needs no penalty.

Both sides take a proximal gradient step of size t against the same multipliers. With r for the
residual Ax + Bz - b and phi for the golden ratio, the multipliers then move by
t * (r + phi * (r - last r)). The next t is at most phi * t, and is cut to suit the curvature that
this step met. The rows' `state` holds the last r, and the iterate's rho is 1 / t.
"""

import math

import numpy as np

from ...arrays import Array
from .iterate import Iterate
from .shard_side import ShardSide

_GOLDEN = (1 + math.sqrt(5)) / 2
_LARGEST_STEP, _ROOT_ACCURACY = 1e12, 1e-3


def step_side(iterate: Iterate, side: ShardSide) -> None:
    np.divide(iterate.dual, iterate.rho, side.target)
    side.solve_for_target()


def advance(iterate: Iterate) -> None:
    """Choose the next step size, and move the multipliers."""
    residual = iterate.sides[0].image + iterate.sides[1].image - iterate.rhs
    direction = residual + _GOLDEN * (residual - iterate.rows.state)
    iterate.rows.state[:] = residual
    products = [_products(side, direction).ravel() for side in iterate.sides]
    totals = iterate.shard.total(np.concatenate([*products, [direction @ direction]])).tolist()
    step = 1 / iterate.rho
    left, right = (_limits(totals[k : k + 9], totals[-1], step) for k in (0, 9))
    norms, lambdas, mus = (left[k] + right[k] for k in range(3))
    slack = 4 - lambdas
    coupled = _over(slack, 4 * (mus + math.sqrt(mus**2 + max(norms * slack / 2, 0.0))))
    candidates = (_GOLDEN * step, coupled, left[3], right[3], _LARGEST_STEP)
    step = min(candidate for candidate in candidates if candidate > 0)
    iterate.dual += step * direction
    for side in iterate.sides:
        side.held[:] = side.x
    iterate.set_rho(1 / step)


def _products(side: ShardSide, direction: Array) -> Array:
    """The Gram matrix of the move, the gradient's change and the direction times the matrix."""
    side.target[:] = direction
    side.gather_target()
    own, roots = len(side.work.x), np.sqrt(side.prox_weight)
    moved = (side.x[:own] - side.held[:own]) * roots
    vectors = np.array([moved, side.gradient_change() / roots, side.gathered[:own] / roots])
    return np.asarray(vectors @ vectors.T)


def _limits(gram: list[float], length: float, step: float) -> tuple[float, float, float, float]:
    """A side's squared norm, its two estimates, and the longest step that it allows."""
    moved, bent, pull_move, _, turned, pull_turn, _, _, pulled = gram
    norm, curvature = _over(pulled, length), _over(bent, moved)
    delta = step**2 * _over(turned, moved) - 2 * step * curvature
    forward = step**2 * turned - 2 * step * bent + moved
    lam = _over(pull_move, length / 16 + 4 * norm * moved)
    mu = _over(step * pull_turn - pull_move, step * length / 2 + norm * forward / (2 * step))
    mu = 0.01 if abs(mu) < 0.01 else mu
    cubic = norm * mu * (delta + 1) * step
    square = 2 * _GOLDEN**2 * norm * lam * step**2 + delta
    return norm, lam, mu, step * _first_root(cubic, square, _GOLDEN * curvature * step)


def _first_root(a: float, b: float, c: float) -> float:
    """Where `a t**3 + b t**2 + c t` first reaches 1/2, up to the most that a step may grow."""

    def is_past(t: float) -> bool:
        return ((a * t + b) * t + c) * t >= 0.5

    root = math.sqrt(max(b * b - 3 * a * c, 0.0))
    peak = _over(c, root - b) if b < 0 else _over(-b - root, 3 * a)
    low, high = 0.0, peak if 0 < peak < _GOLDEN and is_past(peak) else _GOLDEN
    if not is_past(high):
        return _GOLDEN
    while high - low > _ROOT_ACCURACY * high:
        middle = (low + high) / 2
        low, high = (low, middle) if is_past(middle) else (middle, high)
    return low


def _over(top: float, bottom: float) -> float:
    return top / bottom if bottom else 0.0
