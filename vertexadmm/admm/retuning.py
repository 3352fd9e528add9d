"""Give each subproblem a penalty of its own, from how its iterates have moved.

Since the last retuning, let dy be the change in a subproblem's multipliers and dz the change in
its variables. The penalty that balances the two is |dy| / |dz|, as in spectral penalty selection
(Xu, Figueiredo and Goldstein, 2017). It is approached in factors of two:

    double the penalty if  1.5 |dy| > 2 * penalty * |dz|
    halve it if            penalty * |dz| > 2 * 1.5 |dy|

Where that ratio misleads, `SolveAndRetune.retuned` has safeguards.
"""

from typing import Any

import numpy as np

from .iteration import Solve
from .terms import INEQUALITY, SQUARED_HINGE

#: A penalty stays within this factor of its natural one.
MOST_TUNING = 2.0**45
# The 1.5 of the rule above, and the movement below which a vertex counts as still.
_BALANCE, _STILL = 1.5, 1e-10
# The least tuning of a subproblem that has just become active, and of any.
_AFTER_SLACK, _SOFTEST = 0.25, 1 / MOST_TUNING
# A subproblem whose ratio is this many times its penalty is held back by that penalty.
_HELD_BACK = 8
# At this many times, a softened penalty grows by a larger factor than 2.
_FAR_TOO_SOFT, _LEAP = 100, 16.0


class SolveAndRetune(Solve):
    """Each subproblem takes its prox, and retunes its penalty."""

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        value = self.value[other]
        movement = value - self.value_when_tuned[other]
        point = self.to_expression(edge, 2 * value - self.state[edge])
        return point, self.coefficient[edge] ** 2, (movement * movement).sum()

    def apply(self, v: Any, total: Any) -> Any:
        point, norm_squared, movement_squared = total
        penalty = self.penalty[v]
        if self.repairing and self.kind[v] < INEQUALITY:
            return point, 0.0, 0.0, 0.0
        distance = self.distance(v, point, norm_squared, penalty)
        slope, before = distance * penalty, self.slope_when_tuned[v]
        # Both are squared lengths, in the variables' units.
        change = (slope - before) * (_BALANCE / penalty)
        change_squared = (change * change).sum() * self.gain(v, norm_squared)
        still, was_slack = (_STILL * self.scale) ** 2, (before == 0).all() & (slope != 0).any()
        factor = self.retuned(v, change_squared + still, movement_squared + still, was_slack)
        self.tuning[v] *= 1.0 if self.repairing else factor  # a repair's retuning is temporary
        self.slope_when_tuned[v] = slope
        self.penalty[v] = penalty * factor
        return distance, penalty, penalty * factor, 1 / factor

    def retuned(self, v: Any, change: float, movement: float, was_slack: bool) -> Any:
        """The factor for the penalty, from the squares of |dy| / penalty and |dz|."""
        tuning = self.tuning[v]
        stiffer = (change > 4 * movement) & (tuning < self.most_tuning(v))
        softer = (movement > 4 * change) & (tuning > _SOFTEST)
        factor = 1.0 + stiffer - 0.5 * softer
        # A slack rule has dy = 0, so it softens without end. If it stayed so once it is violated,
        # it would pass on no force, and cut the graph there.
        # A linear hinge at its full force has dy = 0 too, and needs a quick way back.
        leap = np.inf if was_slack else _LEAP * (change > _FAR_TOO_SOFT**2 * movement)
        factor = max(factor, min(leap, _AFTER_SLACK / tuning))
        # Heavy rules at their kinks swing with forces that follow their own penalties, so the ratio
        # approves of any. Far above the forces that really act, a penalty only adds inertia.
        if self.kind[v] != SQUARED_HINGE and self.penalty[v] * factor > self.stiffest:
            is_held_back = self.repairing or change > _HELD_BACK**2 * movement
            factor = factor if is_held_back else self.stiffest / self.penalty[v]
        return factor

    def scatter(self, v: Any, edge: Any, other: Any, outcome: Any) -> None:
        distance, penalty, retuned, rescale = outcome
        if penalty == 0:  # a loss, during a repair
            return
        value, before = self.value[other], self.state[edge]
        after = before + self.relaxation * self.disagreement(v, edge, other, distance)
        after = value + (after - value) * rescale  # the multiplier stays as it is
        self.state[edge] = after
        if self.anchoring:
            self.anchor[edge] = after
        self.weighted_states.send(other, retuned * after - penalty * before)
        self.penalties.send(other, retuned - penalty)
