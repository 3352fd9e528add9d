"""The global check: evaluate every term afresh, and bound the optimum by weak duality.

For any slopes y, with g = the sum of A'y over the subproblems and f* for a loss's conjugate,

    optimum >= -sum(f*(y)) + the minimum over z of (the variables' own functions + g @ z)

The same sum over the constraints alone, if it is positive, proves that they conflict (Farkas'
lemma). For that it is tried on the last change of their multipliers (Banjac et al., 2019).
`verdict` reads the totals.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..fields import COMBINERS, Aggregator, identity
from .state import NOISE, State

_COMBINED_BY = {n: a.combine for n, a in vars(State).items() if isinstance(a, Aggregator)}
#: The totals of no vertices.
NO_TOTALS = {name: identity(how, np.dtype(float)) for name, how in _COMBINED_BY.items()}


def combined(one: Mapping[str, float], other: Mapping[str, float]) -> dict[str, float]:
    return {name: COMBINERS[how](one[name], other[name]) for name, how in _COMBINED_BY.items()}


class AuditSubproblems(State):
    """The global check of every subproblem, which trusts no cached or sleeping state."""

    side = "left"
    visits_all = True

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        coefficient, value = self.coefficient[edge], self.value[other]
        point = self.to_expression(edge, 2 * value - self.state[edge])
        size = abs(coefficient) * max(abs(value).max(), 1.0)
        return self.to_expression(edge, value), point, coefficient**2, size

    def apply(self, v: Any, total: Any) -> Any:
        expression, point, norm_squared, size = total
        penalty = self.penalty[v]
        distance = self.distance(v, point, norm_squared, penalty)
        if not self.repairing:  # repaired values are checked with the slopes from before
            self.slope[v] = distance * penalty
        solved = point - self.gain(v, norm_squared) * distance
        runaway = self.audit_loss(v, expression, solved, size)
        stiffness = penalty / max(self.tuning[v], 1.0)
        return distance, self.slope[v], runaway, stiffness

    def scatter(self, v: Any, edge: Any, other: Any, outcome: Any) -> None:
        distance, slope, runaway, stiffness = outcome
        force, value = self.from_expression(edge, slope), self.value[other]
        gap = value - self.state[edge] - self.from_expression(edge, distance)
        self.primal_residual.add(abs(gap).max())
        # Among large values a gap can look small, and still stand for a large force.
        self.dual_residual.add(stiffness * (abs(gap).max() - NOISE * self.scale))
        self.largest_value.add(abs(value + gap).max())
        self.largest_force.add(abs(force).max())
        self.gradient.send(other, force)
        self.constraint_gradient.send(other, self.from_expression(edge, runaway))
        if self.anchoring:
            self.anchor[edge] = self.state[edge]


class AuditVariables(State):
    """The global check of every variable, which finishes both minima."""

    side = "right"

    def apply(self, v: Any) -> None:
        self.audit_own(v, self.gradient[v], self.constraint_gradient[v])
        self.gradient[v] = 0.0
        self.constraint_gradient[v] = 0.0
        self.wake(v, self.announced[v].max() == np.inf)
