"""The kinds that come with `admm.Problem`. The proxes are those of Parikh and Boyd (2014)."""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from .general.kind import Kind, finite

__all__ = [
    "L1", "Absolute", "Equality", "GroupNorm", "Hinge", "Huber", "Inequality", "Logistic",
    "Simplex", "Squared", "SquaredHinge",
]  # fmt: skip

_NEWTON_STEPS = 100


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
            small = math.exp(-abs(margin))
            doubt = (small if margin > 0 else 1.0) / (1 + small)
            change = (given + reach * doubt - margin) / (1 + reach * doubt * (1 - doubt))
            margin += change
            if abs(change) <= 1e-8:  # the error is then about its square
                break
        return self.label * margin

    def value(self, x: float) -> float:
        margin = self.label * x
        return self.weight * (max(-margin, 0.0) + math.log1p(math.exp(-abs(margin))))


def _norm(x: Any) -> float:
    total = 0.0
    for entry in x.flat:
        total += entry * entry
    return math.sqrt(total)


class GroupNorm(_Weighted):
    """`weight` * ‖x‖₂, for an array x."""

    def prox(self, x: Any, step: float) -> Any:
        norm, reach = _norm(x), self.weight * step
        share, entries = 1 - reach / norm if norm > reach else 0.0, x.flat
        for k in range(x.size):
            entries[k] *= share
        return x

    def value(self, x: Any) -> float:
        return self.weight * _norm(x)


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
