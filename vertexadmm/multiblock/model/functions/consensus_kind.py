"""Turn a function of the catalogue into a kind of consensus ADMM, or say why it cannot be one."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ....admm.general.kind import Kind
from ....admm.kinds import log_omega
from ....arrays import Array
from ....errors import InputError

if TYPE_CHECKING:
    from .terms import Objective

_LARGEST = float(np.finfo(float).max)


def exponential_prox(growth: float, rate: float, x: float, step: float) -> float:
    """Of `growth * exp(rate * x)`, by Wright's omega function."""
    if not growth * step > 0:
        return x
    level = math.log(growth * step) + 2 * math.log(abs(rate))
    u = log_omega(level + rate * x)
    # The two forms are equal, and each cancels where the other does not.
    return (u - level) / rate if u > 0 else x - math.exp(u) / rate


class Separable(Kind):
    """The parts of an `Objective` that are given entry by entry."""

    constant: float
    linear: float
    diagonal: float
    growth: float
    rate: float
    weight: float
    centre: float
    lower: float
    upper: float
    elementwise = True

    def prox(self, x: float, step: float) -> float:
        share = 1 / (1 + step * self.diagonal)
        free, reach = (x - step * self.linear) * share, step * share * self.weight
        best = exponential_prox(self.growth, self.rate, free - reach, step * share)
        if reach > 0 and best < self.centre:
            below = exponential_prox(self.growth, self.rate, free + reach, step * share)
            best = min(below, self.centre)
        return min(max(best, self.lower), self.upper)

    def value(self, x: float) -> float:
        total = self.constant + (self.linear + self.diagonal * x / 2) * x
        total += self.weight * abs(x - self.centre)
        return total + self.growth * float(np.exp(self.rate * x)) if self.growth else total


class BoundedSeparable(Separable):
    """The same where a bound is finite."""

    constrains = True


def kind_of(terms: "Objective") -> tuple[Kind, Array]:
    """The kind, and a row for each term of the constants to add to its x."""
    count, shape = terms.count, (terms.count, *terms.shape)
    diagonal = _diagonal(terms)
    if terms.rows:
        raise InputError(
            "in consensus ADMM each row is a term: add a Box, with the rows as a sparse matrix"
        )
    if terms.smooth:
        raise InputError("consensus ADMM needs a prox; write a subclass of admm.Kind")
    if terms.proximal:
        places, oracle = terms.proximal[0]
        has_more = np.any([diagonal, terms.linear, terms.growth, terms.has_kinks()])
        if has_more or terms.constant or len(terms.proximal) > 1 or places.size < terms.length:
            raise InputError("consensus ADMM has no prox for this sum; add each part as a term")
        kind, constants = oracle.kind(count, terms.shape)
        return kind, constants.reshape(count, terms.size)

    terms.refuse(terms.has_no_value(), "no number lies between the bounds")
    bounds = np.array([terms.lower, terms.upper])
    constant = np.full(terms.length, terms.constant / max(terms.length, 1))
    fields = [constant, terms.linear, diagonal, terms.growth, terms.rate, terms.weight]
    fields += [terms.centre, *bounds.clip(-_LARGEST, _LARGEST)]
    separable = BoundedSeparable if np.isfinite(bounds).any() else Separable
    return separable(*(field.reshape(shape) for field in fields)), np.zeros((count, terms.size))  # type: ignore[arg-type]


def _diagonal(terms: "Objective") -> Array:
    if terms.stated or any((rows != columns).any() for rows, columns, _ in terms.quadratics):
        raise InputError(
            "consensus ADMM factorises nothing; for least squares add Quadratic(1), with A as a "
            "sparse matrix and -b as the constants"
        )
    diagonal = np.zeros(terms.length)
    for rows, _, values in terms.quadratics:
        np.add.at(diagonal, rows, values)
    return diagonal
