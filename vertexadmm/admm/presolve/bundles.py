"""Make subproblems, as `hinges` describes them, from groups of like terms.

A subproblem has a *slot* for each side of each lane. Terms with one limit share a slot, and their
weights add up. A term whose slot has another limit waits for the group's next subproblem.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...native.kernel import kernel, unsigned
from ...native.primitives import lowest_bit, prefetch
from ..terms import EQUALITY, INEQUALITY
from .normal_form import Groups, NormalForm

# A subproblem is closed after this many misfits for each lane, so that time stays linear.
_MISFITS = 8
_DTYPES = (np.uint8, np.int32, np.int32, np.int32, float, np.int32, float, np.uint8)


class Bundles(NamedTuple):
    kinds: Array
    #: How many terms each subproblem holds. They are consecutive in the groups' order.
    sizes: Array
    data_lengths: Array
    degrees: Array
    data: Array
    targets: Array
    coefficients: Array
    shifts: Array


def bundled(
    form: NormalForm, groups: Groups, first: int, last: int, width: int, used_lanes: Array
) -> Bundles:
    """The subproblems of these groups. `used_lanes` counts each vertex's variables."""
    order, starts = groups.order, groups.starts[first : last + 1]
    most, entries = int(starts[-1] - starts[0]), _count_entries(order, starts, form.lengths)
    room = Bundles(*map(np.empty, [most] * 4 + [4 * width * most] + [entries] * 3, _DTYPES))
    count = _bundle(order, starts, used_lanes, *form, np.empty(4 * width), *room)
    items, edges = room.data_lengths[:count].sum(), room.degrees[:count].sum()
    lengths = (count, count, count, count, items, edges, edges, edges)
    return Bundles(*(array[:n] for array, n in zip(room, lengths, strict=True)))


@kernel
def _count_entries(order: Array, starts: Array, lengths: Array) -> int:
    count = 0
    for group in range(len(starts) - 1):
        count += (starts[group + 1] - starts[group]) * lengths[unsigned(order[starts[group]])]
    return count


@kernel
def _bundle(
    order: Array,
    starts: Array,
    used_lanes: Array,
    term_kinds: Array,
    weights: Array,
    limits: Array,
    sides: Array,
    offsets: Array,
    lengths: Array,
    places: Array,
    term_coefficients: Array,
    slots: Array,
    kinds: Array,
    sizes: Array,
    data_lengths: Array,
    degrees: Array,
    data: Array,
    targets: Array,
    coefficients: Array,
    shifts: Array,
) -> int:
    width, count, item, edge = len(slots) // 4, 0, 0, 0
    for group in range(len(starts) - 1):
        done, stop = unsigned(starts[group]), starts[group + 1]
        while done < stop:
            for lane in range(width):
                slots[lane], slots[width + lane] = -np.inf, np.inf
                slots[2 * width + lane] = slots[3 * width + lane] = 0.0
            begun, misfits, leader = done, 0, unsigned(order[done])
            kind, first, degree = term_kinds[leader], unsigned(offsets[leader]), lengths[leader]
            for place in range(begun, stop):
                ahead, term = order[min(place + 16, len(order) - 1)], unsigned(order[place])
                prefetch(limits, ahead)
                prefetch(weights, ahead)
                lane = places[unsigned(offsets[term])] & (width - 1) if width > 1 and degree else 0
                side = 0 if kind == EQUALITY else sides[term]
                if _fill(slots, width, unsigned(lane), side, limits[term], weights[term]):
                    order[place], order[done] = order[done], term
                    done += 1
                elif misfits == _MISFITS * width:
                    break
                else:
                    misfits += 1

            lane = unsigned(places[first] & (width - 1) if degree else 0)
            filled = _lanes_like(slots, width, lane)
            # Unused lanes hold 0, so one set of numbers may serve them too, if 0 is within it.
            is_uniform = filled == width or (filled > 0 and slots[lane] <= 0 <= slots[width + lane])
            for entry in range(first, first + degree):
                vertex = unsigned(places[entry] >> lowest_bit(width))
                targets[edge], coefficients[edge] = vertex, term_coefficients[entry]
                shifts[edge] = (lane - places[entry]) & (width - 1)
                is_uniform &= filled == width or used_lanes[vertex] == filled
                edge += 1
            is_uniform &= degree > 0
            data_lengths[count] = 4 if is_uniform else 4 * width
            for k in range(data_lengths[count]):
                data[unsigned(item + k)] = slots[unsigned(k * width + lane if is_uniform else k)]
            kinds[count], sizes[count], degrees[count] = min(kind, INEQUALITY), done - begun, degree
            count, item = count + 1, item + data_lengths[count]
    return count


def _fill(slots: Array, width: int, lane: int, side: int, limit: float, weight: float) -> bool:
    """Put a term in its slot, if it fits. Side 0 takes both."""
    lower, upper = slots[lane], slots[width + lane]
    fits_above = upper == limit or (upper == np.inf and lower <= limit)
    fits_below = lower == limit or (lower == -np.inf and limit <= upper)
    if (side >= 0 and not fits_above) or (side <= 0 and not fits_below):
        return False
    slots[width + lane] = limit if side >= 0 else upper
    slots[lane] = limit if side <= 0 else lower
    slots[unsigned((2 + (side > 0)) * width + lane)] += weight
    return True


def _lanes_like(slots: Array, width: int, model: int) -> int:
    """How many lanes hold what lane `model` does; 0 unless all others are empty."""
    count = 0
    for lane in range(width):
        is_alike = True
        for row in range(4):
            is_alike &= slots[row * width + lane] == slots[row * width + model]
        if not is_alike and (slots[lane] > -np.inf or slots[width + lane] < np.inf):
            return 0
        count += is_alike
    return count
