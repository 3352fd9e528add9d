"""The terms of a duality gap: one for each row, and one for each variable.

A row is charged its multiplier times its slack. A variable is charged the most by which it could
lower the Lagrangian, if it alone moved.
"""

import numpy as np
from scipy import sparse

from ...arrays import Array, Matrix, as_floats
from ...linalg.compensated import accurate_residuals
from ...linalg.sparse_kernels import row_product_and_size
from ...linalg.sparse_rows import csr_views, dot, product_and_size
from ...native.kernel import kernel
from ...native.parallel import over_items, over_lists
from .convex_qp import ROUNDING, ConvexQP
from .ranges import implied_bounds

# A row's violation is charged this many times as much as its slack.
_VIOLATION_FACTOR = 2
_LAST_BIT = 2.0**-52


class Charges:
    """The charges at one point x, for whatever multipliers `DualBound` tries.

    It passes those as `point`, and the reduced costs are the objective's own slopes plus
    `slopes @ point`. `curvature` is the quadratic's diagonal, or 0 where a variable has
    cross terms.
    """

    def __init__(self, program: ConvexQP, x: Array, curvature: Array, slopes: Matrix) -> None:
        (height, width), self._slopes = program.matrix.shape, csr_views(slopes)
        self._given_bounds = program.lower, program.upper
        self._matrix, self._bounds = program.matrix, implied_bounds(program)
        cost, weight, centre, x = (
            as_floats(vector, width) for vector in (program.cost, program.weight, program.centre, x)
        )
        self._cost, self._x, self._terms = cost, x, (curvature, weight, centre, x)
        row_bounds = (as_floats(ends, height) for ends in (program.row_lower, program.row_upper))
        self._rows = (*row_bounds, *product_and_size(program.matrix, x))

        is_free = np.isinf(program.lower) & np.isinf(program.upper) & (weight == 0)
        costless = np.flatnonzero(is_free & (cost == 0) & (program.quadratic.diagonal() == 0))
        lengths = abs(slopes[costless]).sum(axis=1)
        self._costless, self._costless_lengths = costless[lengths > 0], lengths[lengths > 0]
        #: The variables whose charge is infinite unless their reduced cost is 0.
        self.is_unlimited = (curvature == 0) & (weight == 0)
        self.is_unlimited &= np.isinf(self._bounds[0]) & np.isinf(self._bounds[1])

    def has_cost(self, chosen: Array) -> Array:
        """Whether the objective has a slope in each of these variables."""
        curvature, weight, centre, x = (values[chosen] for values in self._terms)
        return np.asarray(self._cost[chosen] + curvature * x + weight * np.sign(x - centre) != 0)

    def slacks(self, y: Array) -> Array:
        """Each row's distance from the bound that its multiplier points to."""
        slacks = np.empty(len(y))
        over_items(_find_slacks, len(y), *self._rows, y, slacks)
        return slacks

    def hidden_by_rounding(self, y: Array) -> float:
        """What the rows' charges leave out, plus the error in the sum of the linear costs.

        At a huge point, to which an iterate can drift, this may exceed the objective itself.
        """
        (_, _, activity, sizes), x, bounds = self._rows, self._x, self._faced_bounds(y)
        misses, forgiven = activity - bounds, ROUNDING * sizes
        charged = misses - misses.clip(-forgiven, forgiven)
        left_out = dot(y, accurate_residuals(self._matrix, x, bounds) - charged)
        costs = sparse.csr_array((self._cost, np.arange(len(x)), [0, len(x)]), (1, len(x)))
        return abs(left_out) + abs(float(accurate_residuals(costs, x, costs @ x)[0]))

    def rounding_in_data(self, y: Array) -> float:
        """How far the optimum moves if the bounds that hold it change in their last bit."""
        x, (lower, upper) = self._x, self._given_bounds
        of_variables = abs(self._cost * x).sum(where=(x == lower) | (x == upper))
        return float(_LAST_BIT * (dot(abs(y), abs(self._faced_bounds(y))) + of_variables))

    def _faced_bounds(self, y: Array) -> Array:
        """The bound that each multiplier points to. A row without one stays where it is."""
        lower, upper, activity, _ = self._rows
        return np.where(y > 0, upper, np.where(y < 0, lower, activity))

    def reduced_costs(self, point: Array) -> tuple[Array, Array]:
        """The reduced costs, and a mask of those that cannot be rounding alone."""
        reduced, sizes = np.empty((2, len(self._cost)))
        over_lists(_reduce_costs, *self._slopes, point, self._cost, *self._terms, reduced, sizes)
        # Free columns without a cost may be dependent, as a grid's angles are. The rounding of one
        # then shows in the others, and no correction removes it.
        lengths = self._costless_lengths
        sizes[self._costless] = lengths * (sizes[self._costless] / lengths).max(initial=0.0)
        sizes *= ROUNDING
        return reduced, ~((-sizes <= reduced) & (reduced <= sizes))

    def of_variables(self, point: Array, charges: Array) -> None:
        """Write each variable's charge to `charges`."""
        reduced, is_beyond_rounding = self.reduced_costs(point)
        given = (reduced, is_beyond_rounding, *self._terms, *self._bounds)
        over_items(_charge_variables, len(reduced), *given, charges)


@kernel
def _find_slacks(
    start: int,
    stop: int,
    lower: Array,
    upper: Array,
    activity: Array,
    sizes: Array,
    y: Array,
    slacks: Array,
) -> None:
    for row in range(start, stop):
        room = upper[row] - activity[row] if y[row] > 0 else activity[row] - lower[row]
        # A violation puts the objective below the optimum, by an amount that y only estimates.
        slack = (-_VIOLATION_FACTOR * room if room < 0 else room) - ROUNDING * sizes[row]
        slacks[row] = 0.0 if slack < 0 or y[row] == 0 else slack


@kernel
def _reduce_costs(
    start: int,
    stop: int,
    starts: Array,
    columns: Array,
    values: Array,
    point: Array,
    cost: Array,
    curvature: Array,
    weight: Array,
    centre: Array,
    x: Array,
    reduced: Array,
    sizes: Array,
) -> None:
    for j in range(start, stop):
        product, size = row_product_and_size(starts, columns, values, j, point)
        of_l1 = weight[j] if x[j] > centre[j] else -weight[j] if x[j] < centre[j] else 0.0
        slope = cost[j] + curvature[j] * x[j] + of_l1 + product
        if x[j] == centre[j]:  # on its kink, an L1 term cancels any slope up to its weight
            slope -= min(max(slope, -weight[j]), weight[j])
        reduced[j], sizes[j] = slope, abs(cost[j]) + abs(curvature[j] * x[j]) + weight[j] + size


@kernel
def _charge_variables(
    start: int,
    stop: int,
    reduced: Array,
    is_beyond_rounding: Array,
    curvature: Array,
    weight: Array,
    centre: Array,
    x: Array,
    lower: Array,
    upper: Array,
    charges: Array,
) -> None:
    """Each goes downhill until it meets its bound, a kink that holds it, or its own minimum."""
    for j in range(start, stop):
        slope, past_kink = abs(reduced[j]), x[j] - centre[j]
        way = max(x[j] - lower[j] if reduced[j] > 0 else upper[j] - x[j], 0.0)
        if reduced[j] * past_kink > 0 and slope <= 2 * weight[j]:
            way = min(way, abs(past_kink))
        if curvature[j] != 0:
            way = min(way, slope / curvature[j])
            slope -= curvature[j] * way / 2
        charges[j] = slope * way if is_beyond_rounding[j] else 0.0
