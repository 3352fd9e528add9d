"""Variables whose own function is convex and piecewise quadratic in each lane.

That is what hinges on one variable add up to. The sum of the lanes may be limited too. A variable's
data are the numbers of `HEADER`, a vector with the lanes' lowest values, and three vectors for each
piece: where it ends, the slope at its start, and its curvature. A lane with fewer pieces than the
others is padded with empty ones.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..native.primitives import vector_at
from .iteration import NO_PENALTY
from .state import State

#: The function's minimum without the limits on the sum, its steepest slope, and those limits.
LEAST_LOSS, STEEPEST, LEAST_SUM, MOST_SUM, HEADER = range(5)
# Bisection alone would reach the resolution of a float within these steps.
_MOST_STEPS, _RESOLUTION, _EXACT = 120, 1e-16, 1e-14
# A step this much within its room cannot leave a piece by rounding.
_MARGIN = 1.001


def unit_box_fields(variables: int) -> dict[str, Array]:
    """The first values for scalars in [0, 1] that have no loss of their own."""
    data = np.tile([0, 0, -np.inf, np.inf, 0, 1, 0, 0], variables)
    return {"own_data_length": np.full(variables, 8, np.int32), "own_data": data}


def _minimiser(data: Array, pull: Any, penalty: float, share: float) -> Any:
    """The z that minimises share * loss + penalty / 2 * z**2 - pull * z.

    Then come dz / dpull, and by how much the pull can change before that does.
    """
    width = len(pull)
    value = start = vector_at(data, HEADER, pull)
    gain, room, piece = 0 * start, 0 * start + np.inf, HEADER + width
    while piece < len(data):
        end, slope = vector_at(data, piece, pull), vector_at(data, piece + width, pull)
        stiffness = penalty + share * vector_at(data, piece + 2 * width, pull)
        # The net forces at the piece's two ends.
        entering = pull - share * slope - penalty * start
        leaving, softness = entering - stiffness * (end - start), 1 / stiffness
        value = np.where(entering > 0, np.minimum(start + entering * softness, end), value)
        gain = np.where((entering > 0) & (leaving < 0), softness, gain)
        nearest = np.minimum(abs(entering), abs(leaving))
        room = np.where(end > start, np.minimum(room, nearest), room)
        start, piece = end, piece + 3 * width
    return value, gain, room


def _loss(data: Array, value: Any) -> Any:
    """Each piece adds its rise above its own minimum, so that no large numbers cancel."""
    width, start = len(value), vector_at(data, HEADER, value)
    rise, piece = 0 * start, HEADER + width
    while piece < len(data):
        end, slope = vector_at(data, piece, value), vector_at(data, piece + width, value)
        curvature = vector_at(data, piece + 2 * width, value)
        best = np.where(slope < 0, np.minimum(-slope / curvature, end - start), 0.0)
        reached = np.minimum(np.maximum(value, start), end) - start
        rise += (reached - best) * (slope + curvature * (reached + best) / 2)
        start, piece = end, piece + 3 * width
    return data[LEAST_LOSS] + rise.sum()


def _box(data: Array, like: Any) -> Any:
    return vector_at(data, HEADER, like), vector_at(data, len(data) - 3 * len(like), like)


def _priced(data: Array, pull: Any, penalty: float, share: float, price: float) -> Any:
    """`_minimiser` within the limits on the sum, and their multiplier, starting from `price`.

    The sum is piecewise linear in the price, so Newton's method ends exactly. Bisection guards it.
    """
    least, most, steepest = data[LEAST_SUM], data[MOST_SUM], share * data[STEEPEST]
    cheap, dear = pull.min() - penalty - steepest, pull.max() + steepest
    too_little, too_much = _box(data, pull)
    is_slack, wanted = least < most, most
    price, resolution = 0.0 if is_slack else price, _RESOLUTION * (dear - cheap)
    for _ in range(_MOST_STEPS):
        value, gain, room = _minimiser(data, pull - price, penalty, share)
        if is_slack:
            is_slack, wanted = False, min(max(value.sum(), least), most)
        excess = value.sum() - wanted
        step = excess / (gain.sum() + NO_PENALTY)
        if (room > _MARGIN * abs(step)).all():
            return value - step * gain, price + step
        if abs(excess) <= _EXACT * max(wanted, 1.0):
            return value, price
        if excess > 0:
            cheap, too_much = price, value
        else:
            dear, too_little = price, value
        if not dear - cheap > resolution:
            break
        price += step
        if not cheap < price < dear:
            price = (cheap + dear) / 2
    # The sum jumps at this price, so a blend of the values on its two sides meets the limit.
    blend = (wanted - too_little.sum()) / max((too_much - too_little).sum(), _RESOLUTION)
    return too_little + min(max(blend, 0.0), 1.0) * (too_much - too_little), price


class Piecewise(State):
    def own_prox(self, v: Any, pull: Any, penalty: float) -> Any:
        return _minimiser(self.own_data[v], pull, penalty, 1.0 - self.repairing)[0]

    def audit_own(self, v: Any, gradient: Any, constraint_gradient: Any) -> None:
        self.audit_box(v, gradient, constraint_gradient)

    def audit_box(self, v: Any, gradient: Any, constraint_gradient: Any) -> None:
        data = self.own_data[v]
        loss, (lowest, highest) = _loss(data, self.value[v]), _box(data, gradient)
        best = self.bounding_value[v] = _minimiser(data, -gradient, NO_PENALTY, 1.0)[0]
        least = _loss(data, best)
        self.objective.add(loss)
        self.ceiling.add(data[LEAST_LOSS] + data[STEEPEST] * len(gradient))
        self.dual_objective.add(least + (gradient * best).sum())
        self.dual_magnitude.add(least)
        self.conflict.add(
            np.minimum(constraint_gradient * lowest, constraint_gradient * highest).sum()
        )


class PiecewiseWithSums(Piecewise):
    def own_prox(self, v: Any, pull: Any, penalty: float) -> Any:
        value, price = _priced(self.own_data[v], pull, penalty, 1.0 - self.repairing, self.price[v])
        if not self.repairing:
            self.price[v] = price
        return value

    def audit_own(self, v: Any, gradient: Any, constraint_gradient: Any) -> None:
        """The limits on the sum count as a constraint does, with the price for its slope."""
        data, price, runaway = self.own_data[v], self.price[v], 0.0
        least, most, total = data[LEAST_SUM], data[MOST_SUM], self.value[v].sum()
        if (constraint_gradient != 0).any():
            runaway = _priced(data, -constraint_gradient, NO_PENALTY, 0.0, 0.0)[1]
        self.audit_box(v, gradient + price, constraint_gradient + runaway)
        self.max_violation.add(max(total - most, least - total))
        if price:
            self.dual_objective.add(-price * (most if price > 0 else least))
            self.dual_magnitude.add(abs(price) * len(gradient))
        if runaway:
            self.conflict.add(-runaway * (most if runaway > 0 else least))
