"""An iteration of consensus ADMM: `Solve` on the subproblems, then `Average` on the variables.

The method is that of Boyd et al. (2011, section 7.2), run as a vertex program as by Miao et al.
(2013). It is written in Douglas-Rachford form, in which one vector for each edge,
m = x + multiplier / penalty, is the whole state. With z for the consensus values:

    Solve      x = prox(2z - m)
               m += relaxation * (x - z)
               m += pull * (anchor - m)
    Average    z = the variable's own prox, at the mean of m weighted by penalty

A loss depends only on its expression A x, and A A' is a multiple of the identity. So its prox moves
the point by x = (2z - m) - A' distance, and a kind has only to find `distance`.
"""

from typing import Any

from .state import State

#: In place of the penalties of a variable without edges. It only breaks ties.
NO_PENALTY = 1e-150


class Solve(State):
    """Each subproblem takes its prox, and updates its edges."""

    side = "left"

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        point = 2 * self.value[other] - self.state[edge]
        return self.to_expression(edge, point), self.coefficient[edge] ** 2

    def apply(self, v: Any, total: Any) -> Any:
        penalty = self.penalty[v]
        return self.distance(v, total[0], total[1], penalty), penalty

    def scatter(self, v: Any, edge: Any, other: Any, outcome: Any) -> None:
        distance, penalty = outcome
        change = self.relaxation * self.disagreement(v, edge, other, distance)
        if self.pull:
            change += self.pull * (self.anchor[edge] - self.state[edge] - change)
        self.state[edge] += change
        self.weighted_states.send(other, penalty * change)

    def disagreement(self, v: Any, edge: Any, other: Any, distance: Any) -> Any:
        """x - z on one edge. While it is large, the subproblem stays awake."""
        gap = self.value[other] - self.state[edge] - self.from_expression(edge, distance)
        residual = abs(gap).max()
        self.primal_residual.add(residual)
        self.wake(v, residual > self.sleep_below)
        return gap


class Average(State):
    """Each variable averages, and wakes its subproblems if it has moved."""

    side = "right"

    def apply(self, v: Any) -> Any:
        before, total, penalties = self.value[v], self.weighted_states[v], self.penalties[v]
        if penalties == 0:
            total, penalties = NO_PENALTY * before, NO_PENALTY
        value = self.value[v] = self.own_prox(v, total, penalties)
        if self.retuning:
            self.value_when_tuned[v] = before
        self.dual_residual.add(abs(value - before).max())
        moved = (abs(value - self.announced[v]) > self.sleep_below).any()
        self.announced[v] = value if moved else self.announced[v]
        return moved
