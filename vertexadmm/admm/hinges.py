"""The subproblems of hinge losses and linear constraints.

In each lane the expression r should lie between two limits, and its *excess* is how far
it is outside. The loss is weight * |excess| or weight * excess**2, with a weight for each side. So
one subproblem holds a hinge and its mirror image, or an equality.

The data are (lower, upper, weight below, weight above): four numbers that hold for all lanes, or
four vectors. A side that is free has an infinite limit.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..native.primitives import vector_at
from .retuning import MOST_TUNING
from .state import State
from .terms import EQUALITY, HINGE, INEQUALITY, SQUARED_HINGE, natural_penalty

#: The kinds below this number are these: HINGE, SQUARED_HINGE, and INEQUALITY for any constraint.
HINGE_KINDS = EQUALITY
#: Added to the norm of an expression, which is 0 if it has no variables.
NO_NORM = 1e-130
# Linear hinges start this much stiffer, because most of them end at their kinks.
_AT_KINKS = 1.5


def hinge_data(is_equality: Array, weights: Array, constants: Array) -> Array:
    """A row of data for each row of `constants`, which has a term's constant in each lane."""
    lower = np.where(is_equality, -constants, -np.inf)
    weights = np.broadcast_to(weights, constants.shape)
    return np.hstack([lower, -constants, np.zeros(constants.shape), weights])


def hinge_fields(kinds: Array, weights: Array, constants: Array) -> dict[str, Array]:
    """The first values for terms that each become a subproblem, as `HingeTerms` describes them."""
    data = hinge_data(kinds[:, None] == EQUALITY, weights[:, None], constants[:, None])
    lengths = np.full(len(kinds), 4, np.int32)
    return {"kind": np.minimum(kinds, INEQUALITY), "data_length": lengths, "data": data.ravel()}


class Hinges(State):
    def sides(self, v: Any, like: Any) -> Any:
        data, width = self.data[v], len(like)
        if len(data) == 4:
            zero = self.no_expression()
            return zero + data[0], zero + data[1], zero + data[2], zero + data[3]
        limits = vector_at(data, 0, like), vector_at(data, width, like)
        weights = vector_at(data, 2 * width, like), vector_at(data, 3 * width, like)
        return limits[0], limits[1], weights[0], weights[1]

    def distance(self, v: Any, point: Any, norm_squared: float, penalty: float) -> Any:
        lower, upper, below, above = self.sides(v, point)
        excess = point - np.minimum(np.maximum(point, lower), upper)
        if self.kind[v] == SQUARED_HINGE:
            weight = np.where(excess > 0, above, below)
            return excess * (weight / (norm_squared * weight + penalty / 2))
        distance = excess * (1 / (norm_squared + NO_NORM))
        if self.kind[v] == HINGE:
            return np.minimum(np.maximum(distance, below * (-1 / penalty)), above * (1 / penalty))
        return distance

    def natural_penalty(self, v: Any, norm_squared: float) -> Any:
        if self.kind[v] == INEQUALITY:
            return self.constraint_penalty
        _, _, below, above = self.sides(v, self.no_expression())
        penalty = natural_penalty(self.kind[v], np.maximum(below, above).max(), norm_squared)
        return penalty * (_AT_KINKS if self.kind[v] == HINGE else 1.0)

    def most_tuning(self, v: Any) -> Any:
        return self.kink_tuning if self.kind[v] == HINGE else MOST_TUNING

    def gain(self, v: Any, norm_squared: float) -> float:
        """A A', for the expression A x."""
        return norm_squared

    def audit_loss(self, v: Any, expression: Any, solved: Any, size: float) -> Any:
        """Add to the check's totals, and return the direction in which the slope may run away."""
        lower, upper, below, above = self.sides(v, expression)
        excess = expression - np.minimum(np.maximum(expression, lower), upper)
        kind, slope, runaway = self.kind[v], self.slope[v], self.no_expression()
        weight, limit = np.where(excess > 0, above, below), _pressed(slope, lower, upper)
        farthest = np.maximum(np.maximum(size + lower, size - upper), 0.0)
        if kind == HINGE:
            self.objective.add((weight * abs(excess)).sum())
            self.ceiling.add((np.maximum(below, above) * farthest).sum())
            self.kinks.add(1.0)
        elif kind == SQUARED_HINGE:
            self.objective.add((weight * excess * excess).sum())
            self.ceiling.add((np.maximum(below, above) * farthest * farthest).sum())
            stretch = np.where(slope != 0, slope / np.where(slope > 0, above, below), 0.0)
            self.dual_objective.add(-(slope * stretch).sum() / 4)
        else:
            self.max_violation.add(abs(excess).max())
            self.violation_cost.add(abs(slope * excess).sum())
            self.constraints.add(1.0)
            self.largest_constraint.add(size)
            # On an infeasible problem the multipliers run away in this direction.
            runaway = slope - self.slope_when_tuned[v] if size > 0 else excess
            runaway = np.where(abs(_pressed(runaway, lower, upper)) < np.inf, runaway, 0.0)
            pressed = _pressed(runaway, lower, upper)
            self.conflict.add(-(runaway * pressed).sum())
            self.conflict_magnitude.add((abs(runaway) * (size + abs(pressed))).sum())
        self.dual_objective.add(-(slope * limit).sum())
        self.dual_magnitude.add((abs(slope) * (size + abs(limit))).sum())
        return runaway


def _pressed(slope: Any, lower: Any, upper: Any) -> Any:
    """The limit that a slope of this sign belongs to."""
    return np.where(slope > 0, upper, np.where(slope < 0, lower, 0.0))
