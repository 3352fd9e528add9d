"""The fields, parameters and aggregators that all of consensus ADMM's supersteps share.

A subproblem's loss depends on one linear *expression* of its variables. Each edge adds its
variable, times a coefficient, to that expression. Variables and expressions are vectors, of width 1
if they are scalars.
"""

from typing import Any

import numpy as np

from ..fields import Aggregator, CachedGather, EdgeField, Parameter, RaggedField, VertexField
from ..native.primitives import resized
from ..program import Program

#: Differences up to this share of the values' size may be rounding.
NOISE = 1e-14


class State(Program):
    kind = VertexField(np.uint8, side="left")
    data_length = VertexField(np.int32, side="left")
    #: The numbers that define the subproblem, as its kind lays them out.
    data = RaggedField(data_length)
    penalty = VertexField(side="left")
    #: The penalty is the natural one times this.
    tuning = VertexField(side="left", initial=1.0)

    coefficient = EdgeField()
    #: The lane of the expression to which the variable's lane 0 is added. Lanes wrap round.
    shift = EdgeField(np.uint8)

    #: The same for the variable's own function, which is at least its box.
    own_kind = VertexField(np.uint8, side="right")
    own_data_length = VertexField(np.int32, side="right")
    own_data = RaggedField(own_data_length)
    #: The sum of the penalties over the variable's edges.
    penalties = CachedGather(side="right")
    #: The multiplier of the limits on the sum of its lanes, if it has any.
    price = VertexField(side="right")

    # See `vector_fields`.
    slope: Any
    slope_when_tuned: Any
    state: Any
    anchor: Any
    value: Any
    announced: Any
    value_when_tuned: Any
    bounding_value: Any
    weighted_states: Any
    gradient: Any
    constraint_gradient: Any

    # What depends on the kinds; see `program`. `hinges` and `piecewise` have one form of each.
    no_expression: Any
    distance: Any
    natural_penalty: Any
    most_tuning: Any
    gain: Any
    audit_loss: Any
    own_prox: Any
    audit_own: Any

    #: A vertex whose residual is at most this sleeps. A negative one keeps all awake.
    sleep_below = Parameter(0.0)
    relaxation = Parameter(1.6)
    #: The share of the way to the anchor that each state goes in this iteration.
    pull = Parameter(0.0)
    constraint_penalty = Parameter(1.0)
    retuning = Parameter(False)
    #: Whether the check makes the present state the anchor.
    anchoring = Parameter(False)
    #: Only the constraints move, which projects the values onto them.
    repairing = Parameter(False)
    #: Where many subproblems sit at their kinks, stiffer ones would freeze their variables. So a
    #: penalty there is at most this many times its natural one.
    kink_tuning = Parameter(8.0)
    #: A limit for penalties, from the forces that act; see `retuning`.
    stiffest = Parameter(np.inf)
    #: The size of the values.
    scale = Parameter(1.0)
    #: Where `StartSubproblems` takes the state from; see `restart`.
    origin = Parameter(0)

    primal_residual = Aggregator("max")
    dual_residual = Aggregator("max")
    #: The largest copy of a variable, and the largest multiplier.
    largest_value = Aggregator("max")
    largest_force = Aggregator("max")
    objective = Aggregator()
    #: No point in the box scores more.
    ceiling = Aggregator()
    #: How many subproblems have a kink.
    kinks = Aggregator()
    constraints = Aggregator()
    max_violation = Aggregator("max")
    #: The most that the entries of a constraint's expression add up to.
    largest_constraint = Aggregator("max")
    violation_cost = Aggregator()
    dual_objective = Aggregator()
    dual_magnitude = Aggregator()
    conflict = Aggregator()
    conflict_magnitude = Aggregator()

    def to_expression(self, edge: Any, value: Any) -> Any:
        """What a value on this edge adds to the expression."""
        part = resized(self.coefficient[edge] * value, self.no_expression())
        return np.roll(part, self.shift[edge]) if len(part) > 1 and self.shift[edge] else part

    def from_expression(self, edge: Any, vector: Any) -> Any:
        """The transpose of `to_expression`."""
        if len(vector) > 1 and self.shift[edge]:
            vector = np.roll(vector, -self.shift[edge])
        return self.coefficient[edge] * resized(vector, self.state[edge])


def vector_fields(width: int, expression_width: int) -> dict[str, Any]:
    value = VertexField(width=width, side="right")
    gradient = CachedGather(width=width, side="right")
    return {
        # The slope of the subproblem's loss, as the last check found it. An edge's multiplier is
        # -from_expression(slope).
        "slope": VertexField(width=expression_width, side="left"),
        "slope_when_tuned": VertexField(width=expression_width, side="left"),
        # m = x + multiplier / penalty, and what it was at the last restart.
        "state": EdgeField(width=width),
        "anchor": EdgeField(width=width),
        # z, the consensus value.
        "value": value,
        # The value with which the variable last woke its subproblems, so that drift adds up. It is
        # infinite until the variable has run.
        "announced": VertexField(width=width, side="right", initial=np.inf),
        "value_when_tuned": VertexField(width=width, side="right"),
        # For hinges: the z at which the last check's lower bound is attained.
        "bounding_value": VertexField(width=width, side="right"),
        # The sum of penalty * m over the variable's edges.
        "weighted_states": CachedGather(width=width, side="right", beside=value),
        "gradient": gradient,
        "constraint_gradient": CachedGather(width=width, side="right", beside=gradient),
    }
