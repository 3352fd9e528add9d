"""Fold the terms on single variables into their vertices, as `piecewise` describes them.

Constraints narrow a lane's box. A loss bends at its *knot*, and is 0 on one side of it, so the
knots inside the box divide the lane into pieces.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...engine.kernels.sorting import sort_rows
from ...native.kernel import kernel, unsigned
from ...native.primitives import prefetch
from ..piecewise import HEADER, LEAST_LOSS, LEAST_SUM, MOST_SUM, STEEPEST
from ..terms import EQUALITY, HINGE, INEQUALITY, ROUNDING
from .blocks import Blocks
from .normal_form import Groups, NormalForm

# What is known of each loss of a vertex: it adds slope * d + curvature / 2 * d**2, where d is how
# far the value is past the knot on its side.
_LANE, _KNOT, _SIDE, _SLOPE, _CURVATURE, _LOSS = range(6)
# And of each lane. The slopes and curvatures are those of the losses that cover its whole box.
_LOW, _HIGH, _RISE, _RISE_CURVATURE, _FALL, _FALL_CURVATURE, _BEST, _FACTS = range(8)


class EmptyBox(Exception):
    """The constraints on one vertex conflict."""


class Pieces(NamedTuple):
    lengths: Array
    data: Array


def folded(
    form: NormalForm,
    groups: Groups,
    first: int,
    last: int,
    blocks: Blocks,
    is_used: Array,
    values: Array,
) -> Pieces:
    """The own functions of these vertices. Raises `EmptyBox`.

    `is_used` and `values` have an item for each place. The values are moved into the boxes.
    """
    width, starts, own = blocks.width, groups.starts[first : last + 1], slice(first, last)
    lanes, most = slice(first * width, last * width), int(np.diff(starts).max(initial=0))
    lengths = np.empty(last - first, np.int32)
    data = np.empty(len(lengths) * (HEADER + 4 * width) + int(starts[-1] - starts[0]) * 3 * width)
    sums = blocks.least_sums[own], blocks.most_sums[own]
    scratch = np.empty(_FACTS * width), np.empty(_LOSS * most), np.empty(_LOSS * (2 * most + 1))
    terms = (*form[:5], *form[6:])
    size = _fold(
        groups.order, starts, *terms, *sums, is_used[lanes], values[lanes], *scratch, lengths, data
    )
    if size < 0:
        raise EmptyBox
    return Pieces(lengths, data[:size])


@kernel
def _fold(
    order: Array,
    starts: Array,
    kinds: Array,
    weights: Array,
    limits: Array,
    sides: Array,
    offsets: Array,
    places: Array,
    coefficients: Array,
    least_sums: Array,
    most_sums: Array,
    is_used: Array,
    values: Array,
    facts: Array,
    losses: Array,
    knots: Array,
    lengths: Array,
    data: Array,
) -> int:
    width, size = len(facts) // _FACTS, 0
    for vertex in range(len(lengths)):
        for lane in range(width):
            for fact in range(_FACTS):
                facts[lane * _FACTS + fact] = 0.0
            facts[lane * _FACTS + _HIGH] = is_used[vertex * width + lane]
        count = 0
        for place in range(unsigned(starts[vertex]), starts[vertex + 1]):
            ahead, term = order[min(place + 16, len(order) - 1)], unsigned(order[place])
            prefetch(limits, ahead)
            prefetch(weights, ahead)
            entry = unsigned(offsets[term])
            lane, factor = unsigned(places[entry] & (width - 1)), coefficients[entry]
            kind, knot, side = kinds[term], limits[term] / factor, sides[term]
            if kind < INEQUALITY:
                row, slope = unsigned(count * _LOSS), weights[term] * factor
                losses[row + _LANE], losses[row + _KNOT], losses[row + _SIDE] = lane, knot, side
                losses[row + _SLOPE] = slope if kind == HINGE else 0.0
                losses[row + _CURVATURE] = 0.0 if kind == HINGE else 2 * slope * factor
                count += 1
                continue
            if kind == EQUALITY or side < 0:
                facts[lane * _FACTS + _LOW] = max(facts[lane * _FACTS + _LOW], knot)
            if kind == EQUALITY or side > 0:
                facts[lane * _FACTS + _HIGH] = min(facts[lane * _FACTS + _HIGH], knot)

        own = data[size:]
        is_block = vertex < len(least_sums)
        own[LEAST_SUM] = least_sums[vertex] if is_block else -np.inf
        own[MOST_SUM] = most_sums[vertex] if is_block else np.inf
        if not _enter_box(facts, own, values[vertex * width : (vertex + 1) * width]):
            return -1
        inner = _split_off_knots(losses, count, facts, knots)
        pieces = _write_pieces(knots, inner, facts, own)
        own[LEAST_LOSS] = _loss_at_best(losses, count, facts)
        lengths[vertex] = HEADER + width * (1 + 3 * pieces)
        size += lengths[vertex]
    return size


def _enter_box(facts: Array, own: Array, values: Array) -> bool:
    """Move the values into the box, and their sum within its limits. False if nothing could."""
    lowest = highest = total = 0.0
    for lane in range(len(values)):
        low, high = facts[lane * _FACTS + _LOW], facts[lane * _FACTS + _HIGH]
        if low > high:
            return False
        values[lane], own[HEADER + lane] = min(max(values[lane], low), high), low
        lowest, highest, total = lowest + low, highest + high, total + values[lane]
    if lowest > own[MOST_SUM] + ROUNDING or highest < own[LEAST_SUM] - ROUNDING:
        return False
    excess = total - min(max(total, own[LEAST_SUM]), own[MOST_SUM])
    if abs(excess) > ROUNDING:
        edge, room = (_LOW, total - lowest) if excess > 0 else (_HIGH, total - highest)
        for lane in range(len(values)):
            values[lane] += (facts[lane * _FACTS + edge] - values[lane]) * min(excess / room, 1.0)
    return True


def _split_off_knots(losses: Array, count: int, facts: Array, knots: Array) -> int:
    """Sort the losses that bend inside the box into `knots`, and add the others up."""
    inner = 0
    for row in range(0, count * _LOSS, _LOSS):
        lane, knot = unsigned(int(losses[row + _LANE]) * _FACTS), losses[row + _KNOT]
        low, high = facts[lane + _LOW], facts[lane + _HIGH]
        slope, curvature = losses[row + _SLOPE], losses[row + _CURVATURE]
        if low < knot < high:
            for column in range(_LOSS):
                knots[unsigned(inner * _LOSS + column)] = losses[row + column]
            inner += 1
        elif losses[row + _SIDE] > 0 and knot <= low:
            facts[lane + _RISE] += slope + curvature * (low - knot)
            facts[lane + _RISE_CURVATURE] += curvature
        elif losses[row + _SIDE] < 0 and knot >= high:
            facts[lane + _FALL] += slope + curvature * (knot - high)
            facts[lane + _FALL_CURVATURE] += curvature
    if inner > 1:
        sort_rows(knots, inner, _LOSS)
    return inner


def _write_pieces(knots: Array, inner: int, facts: Array, own: Array) -> int:
    """Return how many pieces the lane with the most has."""
    width, pieces, run = len(facts) // _FACTS, 1, 0
    for row in range(0, inner * _LOSS, _LOSS):
        if row == 0 or knots[row + _LANE] != knots[row - _LOSS + _LANE]:
            run = 2
        else:
            run += knots[row + _KNOT] != knots[row - _LOSS + _KNOT]
        pieces = max(pieces, run)
    own[STEEPEST], stop = 0.0, 0
    for lane in range(width):
        start = stop
        while stop < inner * _LOSS and knots[stop + _LANE] == lane:
            stop += _LOSS
        _write_lane(knots[start:stop], facts[lane * _FACTS :], own, lane, width, pieces)
    return pieces


def _write_lane(knots: Array, facts: Array, own: Array, lane: int, width: int, pieces: int) -> None:
    """Rising losses are summed from the left and falling ones from the right, so none cancel."""
    first, step = unsigned(HEADER + width + lane), unsigned(3 * width)
    piece, row, start = first, 0, facts[_LOW]
    slope, curvature = facts[_RISE], facts[_RISE_CURVATURE]
    while True:
        end = knots[row + _KNOT] if row < len(knots) else facts[_HIGH]
        own[piece], own[piece + width], own[piece + 2 * width] = end, slope, curvature
        slope, start = slope + curvature * (end - start), end
        if row == len(knots):
            break
        while row < len(knots) and knots[row + _KNOT] == end:
            if knots[row + _SIDE] > 0:
                slope, curvature = slope + knots[row + _SLOPE], curvature + knots[row + _CURVATURE]
            row += _LOSS
        piece += step
    for empty in range(piece + step, first + pieces * step, step):
        own[empty], own[empty + width], own[empty + 2 * width] = facts[_HIGH], slope, 0.0
    own[STEEPEST] = max(own[STEEPEST], slope)

    slope, curvature, facts[_BEST] = facts[_FALL], facts[_FALL_CURVATURE], facts[_LOW]
    while piece >= first:
        end, start = own[piece], own[piece - step] if piece > first else facts[_LOW]
        slope += curvature * (end - start)
        own[piece + width] -= slope
        own[piece + 2 * width] += curvature
        if own[piece + width] < 0:
            best = min(start - own[piece + width] / own[piece + 2 * width], end)
            facts[_BEST] = max(facts[_BEST], best)
        while row and knots[row - _LOSS + _KNOT] == start:
            row -= _LOSS
            if knots[row + _SIDE] < 0:
                slope, curvature = slope + knots[row + _SLOPE], curvature + knots[row + _CURVATURE]
        piece -= step
    own[STEEPEST] = max(own[STEEPEST], slope)


def _loss_at_best(losses: Array, count: int, facts: Array) -> float:
    total = 0.0
    for row in range(0, count * _LOSS, _LOSS):
        best = facts[unsigned(int(losses[row + _LANE]) * _FACTS + _BEST)]
        past = max(losses[row + _SIDE] * (best - losses[row + _KNOT]), 0.0)
        total += past * (losses[row + _SLOPE] + losses[row + _CURVATURE] * past / 2)
    return total
