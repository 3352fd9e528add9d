"""Start the iteration with `StartSubproblems`, or restart it with `ResetVariables` before that.

A restart rebuilds the cached gathers, which collect rounding errors.
"""

from typing import Any

from .state import State

#: Where the edges' states come from: the values and slopes, the states themselves, or the anchors.
FROM_SLOPES, FROM_STATES, FROM_ANCHORS = range(3)


class ResetVariables(State):
    """Empty the cached gathers."""

    side = "right"
    visits_all = True

    def apply(self, v: Any) -> None:
        self.weighted_states[v] = 0.0
        self.penalties[v] = 0.0


class StartSubproblems(State):
    """Set each subproblem's penalty and edges, and fill the variables' cached gathers."""

    side = "left"
    visits_all = True

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        return self.coefficient[edge] ** 2

    def apply(self, v: Any, norm_squared: float) -> Any:
        natural = self.natural_penalty(v, norm_squared)
        if self.origin == FROM_STATES:  # those belong to this penalty, whatever is natural now
            self.tuning[v] = self.penalty[v] / natural
        penalty = self.penalty[v] = natural * self.tuning[v]
        slope = self.slope[v] * (not self.repairing)  # a repair starts without forces
        if self.origin != FROM_STATES:
            self.slope_when_tuned[v] = slope
        return slope / penalty, penalty

    def scatter(self, v: Any, edge: Any, other: Any, outcome: Any) -> None:
        distance, penalty = outcome
        if self.origin == FROM_SLOPES:
            self.state[edge] = self.value[other] - self.from_expression(edge, distance)
        elif self.origin == FROM_ANCHORS:
            self.state[edge] = self.anchor[edge]
        self.weighted_states.send(other, penalty * self.state[edge])
        self.penalties.send(other, penalty)
