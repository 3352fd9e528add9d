"""The totals of the global check, kept up to date by adding and subtracting single terms.

With y for the slopes, c for the constants, f* for a loss's conjugate and g = A'y, by duality

    optimum >= sum(y c - f*(y)) + sum(min(g, 0))

Both sums are over single terms or variables, so a change to a few changes only their parts.
"""

import dataclasses

import numpy as np

from ...arrays import Array
from ...native.kernel import kernel, unsigned
from ..terms import EQUALITY, HINGE, SQUARED_HINGE, HingeTerms
from ..verdict import Verdict, on_gap

_TOTALS = ("objective", "dual_objective", "violation_cost", "dual_magnitude", "last_violation")
_OBJECTIVE, _DUAL, _COST, _MAGNITUDE, _VIOLATION = range(len(_TOTALS))


@dataclasses.dataclass
class Ledger:
    values: Array
    #: For each term of a `TermStore`.
    slopes: Array
    #: For each variable, side by side: g, and the curvature of the losses that press on it.
    loads: Array
    totals: Array
    #: The largest that a constraint has had in any answer, so at least the present one.
    max_violation: float = 0.0

    @classmethod
    def of(cls, terms: HingeTerms, values: Array, slopes: Array) -> "Ledger":
        loads, totals = np.zeros((len(values), 2)), np.zeros(len(_TOTALS))
        ledger = cls(values.copy(), allowed(terms, slopes), loads, totals)
        ledger.max_violation = ledger.enter(terms, ledger.slopes, 1)
        return ledger

    def grown(self, values: Array, slopes: Array) -> "Ledger":
        """A copy, with these values and slopes for further variables and terms."""
        loads = np.concatenate([self.loads, np.zeros((len(values), 2))])
        grown = np.append(self.values, values), np.append(self.slopes, slopes)
        return Ledger(*grown, loads, self.totals.copy(), self.max_violation)

    def enter(self, terms: HingeTerms, slopes: Array, sign: int) -> float:
        """Add terms at the present values, or with -1 take them out. Returns their violation."""
        _enter(*terms, slopes, self.values, sign, self.loads.ravel(), self.totals)
        return float(self.totals[_VIOLATION])

    def verdict(self, tol: float, negligible: float) -> Verdict:
        audit = dict(zip(_TOTALS, self.totals.tolist(), strict=True))
        return on_gap(audit | {"max_violation": self.max_violation}, tol, negligible, 0.0)

    def curvatures(self, variables: Array, least: float) -> Array:
        curvatures: Array = np.maximum(self.loads[variables, 1], least)
        return curvatures

    def moves(self, variables: Array, least_curvature: float) -> Array:
        """How far each of these would move if all others stood still, by Newton's step."""
        values, forces = self.values[variables], self.loads[variables, 0]
        wanted = values - forces / self.curvatures(variables, least_curvature)
        moves: Array = abs(wanted.clip(0, 1) - values)
        return moves


def allowed(terms: HingeTerms, slopes: Array) -> Array:
    """The nearest slopes at which the conjugates are finite, as the bound needs them."""
    slopes = slopes.copy()
    _clip(terms.kinds, terms.weights, slopes)
    return slopes


def slopes_at(terms: HingeTerms, values: Array) -> Array:
    """The derivative of each loss, and 0 for a constraint."""
    excesses = terms.excesses(values)
    slopes: Array = terms.weights * np.where(terms.kinds == HINGE, excesses > 0, 2 * excesses)
    return slopes


@kernel
def _clip(kinds: Array, weights: Array, slopes: Array) -> None:
    for term in range(len(kinds)):
        if kinds[term] != EQUALITY:
            slopes[term] = max(slopes[term], 0.0)
        if kinds[term] == HINGE or (kinds[term] == SQUARED_HINGE and weights[term] == 0):
            slopes[term] = min(slopes[term], weights[term])


@kernel
def _enter(
    kinds: Array,
    weights: Array,
    constants: Array,
    offsets: Array,
    variables: Array,
    coefficients: Array,
    slopes: Array,
    values: Array,
    sign: int,
    loads: Array,
    totals: Array,
) -> None:
    objective = dual = cost = magnitude = violation = 0.0
    for term in range(len(kinds)):
        kind, weight, slope = kinds[term], weights[term], slopes[term]
        excess, size = constants[term], abs(constants[term])
        for entry in range(unsigned(offsets[term]), offsets[term + 1]):
            excess += coefficients[entry] * values[unsigned(variables[entry])]
            size += abs(coefficients[entry])
        excess = abs(excess) if kind == EQUALITY else max(excess, 0.0)
        dual += sign * slope * constants[term]
        magnitude += abs(slope) * size
        curvature = 0.0
        if kind == SQUARED_HINGE:
            objective += weight * excess * excess
            dual -= sign * slope * slope / (4 * weight) if slope else 0.0
            curvature = 2 * weight * (excess > 0)
        elif kind == HINGE:
            objective += weight * excess
            curvature = weight  # it has none, but a force of its weight could move it all the way
        else:
            cost += abs(slope) * excess
            violation = max(violation, excess)
        for entry in range(unsigned(offsets[term]), offsets[term + 1]):
            place = unsigned(2 * variables[entry])
            force = loads[place] + sign * slope * coefficients[entry]
            dual += min(force, 0.0) - min(loads[place], 0.0)
            loads[place] = force
            loads[place + 1] += sign * curvature * coefficients[entry] ** 2
    totals[_OBJECTIVE] += sign * objective
    totals[_DUAL] += dual
    totals[_COST] += sign * cost
    totals[_MAGNITUDE] += magnitude
    totals[_VIOLATION] = violation
