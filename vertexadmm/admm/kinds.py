"""The kinds that come with `admm.Problem`. The proxes are those of Parikh and Boyd (2014).

The losses and the group norm of `vertexadmm.multiblock` run these same methods. `slope` and
`curvature` are a loss's first two derivatives, which only that solver asks for.
"""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from .general.kind import Kind, finite

__all__ = [
    "L1", "Absolute", "Entropy", "Equality", "GroupNorm", "Hinge", "Huber", "Inequality",
    "Logistic", "Simplex", "Squared", "SquaredHinge",
]  # fmt: skip

_NEWTON_STEPS = 100
# The entropy's derivatives are infinite at 0, so they are taken no nearer to it than this.
_LEAST_MASS = 1e-300


def _check_not_negative(kind: Kind, name: str) -> None:
    label = f"{type(kind).__name__}.{name}"
    if (finite(getattr(kind, name), label) < 0).any():
        raise InputError(f"{label} must be 0 or more")


class _Weighted(Kind):
    weight: float = 1.0

    def __post_init__(self) -> None:
        _check_not_negative(self, "weight")


class Hinge(_Weighted):
    """`weight` * max(x, 0), for each entry of x."""


class SquaredHinge(_Weighted):
    """`weight` * max(x, 0)², for each entry of x."""


class Inequality(Kind):
    """x <= 0, for each entry of x."""


class Equality(Kind):
    """x == 0, for each entry of x."""


class Squared(_Weighted):
    """`weight` * x², for each entry of x."""

    elementwise = True

    def prox(self, x: float, step: float) -> float:
        return x / (1 + 2 * self.weight * step)

    def value(self, x: float) -> float:
        return self.weight * x * x

    def conjugate(self, y: float) -> float:
        return y * y / (4 * self.weight) if self.weight else math.inf


class Absolute(_Weighted):
    """`weight` * |x|, for each entry of x."""

    elementwise = True

    def prox(self, x: float, step: float) -> float:
        reach = self.weight * step
        return x - min(max(x, -reach), reach)

    def value(self, x: float) -> float:
        return self.weight * abs(x)


class L1(Absolute):
    """`weight` * ‖x‖₁: `Absolute`, by the name that it has as a regulariser."""


class Huber(_Weighted):
    """`weight` * x² / 2 up to |x| = `threshold`, and linear beyond, for each entry of x."""

    threshold: float = 1.0
    elementwise = True

    def __post_init__(self) -> None:
        _check_not_negative(self, "weight")
        _check_not_negative(self, "threshold")

    def prox(self, x: float, step: float) -> float:
        reach = self.weight * step
        return x - reach * min(max(x / (1 + reach), -self.threshold), self.threshold)

    def value(self, x: float) -> float:
        inner = min(abs(x), self.threshold)
        return self.weight * inner * (abs(x) - inner / 2)

    def slope(self, x: float) -> float:
        return self.weight * min(max(x, -self.threshold), self.threshold)

    def curvature(self, x: float) -> float:
        """Where it is straight, that of the parabola around 0 which has its slope."""
        return self.weight if abs(x) <= self.threshold else self.weight * self.threshold / abs(x)


def _doubt(margin: float) -> float:
    """1 / (1 + exp(margin)), without overflow."""
    small = math.exp(-abs(margin))
    return (small if margin > 0 else 1.0) / (1 + small)


class Logistic(Kind):
    """`weight` * log(1 + exp(-label * x)), for each entry of x. A `label` is -1 or 1."""

    label: float = 1.0
    weight: float = 1.0
    elementwise = True

    def __post_init__(self) -> None:
        _check_not_negative(self, "weight")
        if (abs(finite(self.label, "Logistic.label")) != 1).any():
            raise InputError("Logistic.label must be -1 or 1; for labels 0 and 1, give 2 * y - 1")

    def prox(self, x: float, step: float) -> float:
        """Solve p = m + reach / (1 + exp(p)) for the margin p.

        The equation is convex below 0 and concave above, so Newton's method cannot overshoot from a
        start between 0 and the root.
        """
        given, reach = self.label * x, self.weight * step
        margin = min(max(0.0, given), given + reach)
        for _ in range(_NEWTON_STEPS):
            doubt = _doubt(margin)
            change = (given + reach * doubt - margin) / (1 + reach * doubt * (1 - doubt))
            margin += change
            if abs(change) <= 1e-8:  # the error is then about its square
                break
        return self.label * margin

    def value(self, x: float) -> float:
        margin = self.label * x
        return self.weight * (max(-margin, 0.0) + math.log1p(math.exp(-abs(margin))))

    def slope(self, x: float) -> float:
        return -self.weight * self.label * _doubt(self.label * x)

    def curvature(self, x: float) -> float:
        return self.weight * _doubt(x) * _doubt(-x)


def log_omega(z: float) -> float:
    """The u with exp(u) + u = z, which is the logarithm of Wright's omega function.

    The equation is convex, so Newton's method cannot overshoot from a start above the root.
    """
    u = math.log(z) if z > 1 else z
    for _ in range(_NEWTON_STEPS):
        omega = math.exp(u)
        change = (omega + u - z) / (omega + 1)
        u -= change
        if not change > 1e-8:  # the error is then about its square
            break
    return u


class Entropy(_Weighted):
    """`weight` * x log(x), for each entry of x, which must be 0 or more: the negative entropy."""

    elementwise = True
    constrains = True

    def prox(self, x: float, step: float) -> float:
        """Solve p + reach * (1 + log(p)) = x, for p / reach."""
        reach = self.weight * step
        if reach <= 1e-19 * abs(x):  # too little to show, and x / reach could overflow
            return max(x, 0.0)
        level = x / reach - 1 - math.log(reach)
        u = log_omega(level)
        return reach * (level - u if u > 0 else math.exp(u))

    def value(self, x: float) -> float:
        return self.weight * x * math.log(x) if x > 0 else 0.0

    def conjugate(self, y: float) -> float:
        if y >= 700 * self.weight:
            return math.inf
        return self.weight * math.exp(y / self.weight - 1) if self.weight else 0.0

    def slope(self, x: float) -> float:
        return self.weight * (1 + math.log(max(x, _LEAST_MASS)))

    def curvature(self, x: float) -> float:
        return self.weight / max(x, _LEAST_MASS)


def length(x: Any) -> float:
    total = 0.0
    for entry in x.flat:
        total += entry * entry
    return math.sqrt(total)


class GroupNorm(_Weighted):
    """`weight` * ‖x‖₂, for an array x."""

    def prox(self, x: Any, step: float) -> Any:
        norm, reach = length(x), self.weight * step
        share, entries = 1 - reach / norm if norm > reach else 0.0, x.flat
        for k in range(x.size):
            entries[k] = entries[k] * share + 0.0  # never -0
        return x

    def value(self, x: Any) -> float:
        return self.weight * length(x)


class Simplex(Kind):
    """The entries of an array x are 0 or more, and add up to `total`."""

    total: float = 1.0
    constrains = True

    def __post_init__(self) -> None:
        _check_not_negative(self, "total")

    def prox(self, x: Any, step: float) -> Any:
        """Raise the level until it drops no more entries (Michelot, 1986), which needs no sort."""
        level, entries = -np.inf, x.flat
        for _ in range(x.size):
            count, above = 0, 0.0
            for entry in x.flat:
                count, above = count + (entry > level), above + (entry if entry > level else 0.0)
            if not count or (above - self.total) / count <= level:
                break
            level = (above - self.total) / count
        for k in range(x.size):
            entries[k] = max(entries[k] - level, 0.0)
        return x

    def conjugate(self, y: Any) -> float:
        return float(self.total * y.max())
