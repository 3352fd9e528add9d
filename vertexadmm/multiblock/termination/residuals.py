"""How far each row is from holding, and each coordinate from being stationary.

An error is judged against the terms that it is the sum of, plus a floor.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...native.kernel import kernel
from ...native.parallel import over_blocks, over_items
from ..model.flat import Flat

# The floor is 1, but at most the size of the largest terms, and at least this share of that.
_LEAST_FLOOR = 1e-6
#: However huge the terms of a sum are, they count for this share of their size.
ROUNDING = 1e-7


class Errors(NamedTuple):
    #: The largest, in the user's units and relative to its terms.
    worst: float
    relative: float
    #: Their share of the duality gap, with its sign.
    gap: float


NO_ERRORS = Errors(0.0, 0.0, 0.0)


def row_errors(
    flat: Flat, units: Array, y: Array, activity: Array, magnitudes: Array, cap: float
) -> Errors:
    """For as many of the first rows as `activity` has. Scaled terms count up to `cap`."""
    given = (np.array([cap]), flat.lower, flat.upper, units, y, activity, magnitudes)
    return _combined(over_blocks(_row_errors, len(activity), len(NO_ERRORS), *given))


def column_errors(
    flat: Flat, units: Array, x: Array, work: Array, size: float, cost: float
) -> Errors:
    """`work` has four rows: the Lagrangian's gradient, its slopes, and two to spare.

    `size` and `cost` are typical of x and of the slopes, in scaled units. This overwrites `work`.
    """
    gradient, slopes, unmet, x_scales = work
    terms, slope_scales = flat.terms, slopes
    given = (np.array([size, cost]), terms.weight, terms.centre, units, x, gradient, slopes)
    over_items(_unmet_slopes, len(x), *given, unmet, x_scales, slope_scales)
    for places, oracle in terms.proximal:
        for scales in x_scales, slope_scales:
            scales[places] = scales[places].max(axis=1, keepdims=True)
        steps = x_scales[places[:, 0]] / slope_scales[places[:, 0]]
        steps[~(np.isfinite(steps) & (steps > 0))] = 1.0
        moved = oracle.prox(x[places] - steps[:, None] * gradient[places], steps) - x[places]
        unmet[places] = moved / steps[:, None]
    arrays = (terms.lower, terms.upper, x, unmet, x_scales, slope_scales)
    return _combined(over_blocks(_column_errors, len(x), len(NO_ERRORS), *arrays))


def _combined(blocks: Array) -> Errors:
    worst, relative, _ = blocks.max(axis=0).tolist()
    return Errors(worst, relative, float(blocks[:, 2].sum()))


def largest_size(values: Array) -> float:
    """`abs(values).max()`, or 0 if there are none."""
    return float(np.maximum(values.max(initial=0.0), -values.min(initial=0.0)))


def larger(first: float, second: float) -> float:
    """NaN if either is, which `max` does not promise."""
    return first if first >= second or first != first else second


def floor_of(size: float) -> float:
    return min(max(1.0, _LEAST_FLOOR * size), size)


def _ratio(top: float, bottom: float) -> float:
    """0 / 0 is 0."""
    return top / bottom if top != 0 else 0.0


@kernel
def _row_errors(
    start: int,
    stop: int,
    cap: Array,
    lower: Array,
    upper: Array,
    units: Array,
    y: Array,
    activity: Array,
    magnitudes: Array,
    errors: Array,
) -> None:
    worst = relative = gap = 0.0
    for row in range(start, stop):
        nearest, own_cap = min(max(activity[row], lower[row]), upper[row]), cap[0] / units[row]
        scale = max(abs(nearest), min(magnitudes[row], own_cap))
        scale += floor_of(own_cap) + ROUNDING * magnitudes[row]
        slack = activity[row] - (upper[row] if y[row] > 0 else lower[row])
        violation = abs(activity[row] - nearest)
        worst, relative = larger(worst, violation), larger(relative, _ratio(violation, scale))
        gap += y[row] * slack if y[row] != 0 else 0.0
    errors[0], errors[1], errors[2] = worst, relative, gap


@kernel
def _unmet_slopes(
    start: int,
    stop: int,
    typical: Array,
    weight: Array,
    centre: Array,
    units: Array,
    x: Array,
    gradient: Array,
    slopes: Array,
    unmet: Array,
    x_scales: Array,
    slope_scales: Array,
) -> None:
    """`unmet` is what the L1 term's subgradient leaves of minus the gradient."""
    for j in range(start, stop):
        at_kink = min(max(-gradient[j], -weight[j]), weight[j])
        subgradient = at_kink if x[j] == centre[j] else math.copysign(weight[j], x[j] - centre[j])
        unmet[j] = -gradient[j] - subgradient
        x_scales[j] = abs(x[j]) + floor_of(typical[0] * units[j])
        cost = typical[1] / units[j]
        slope_scales[j] = min(slopes[j], cost) + floor_of(cost)


@kernel
def _column_errors(
    start: int,
    stop: int,
    lower: Array,
    upper: Array,
    x: Array,
    unmet: Array,
    x_scales: Array,
    slope_scales: Array,
    errors: Array,
) -> None:
    """A slope that points to a near bound is an error only as far as the bound is still away."""
    worst = relative = gap = 0.0
    for j in range(start, stop):
        distance = (upper[j] if unmet[j] > 0 else lower[j]) - x[j]
        is_near = abs(distance) <= x_scales[j]
        violation = abs(unmet[j]) * (_ratio(abs(distance), x_scales[j]) if is_near else 1.0)
        worst = larger(worst, violation)
        relative = larger(relative, _ratio(violation, slope_scales[j]))
        gap += unmet[j] * (distance if is_near else -x[j])
    errors[0], errors[1], errors[2] = worst, relative, gap
