"""Keep the loads of parts even. A tournament tree over the parts finds the lightest."""

import math

import numpy as np

from ..arrays import Array
from ..native.kernel import kernel

_ANY_PART = -1


def capacity_of(total: int, parts: int, imbalance: float) -> int:
    """The most that a part may hold. It is never less than an even share, rounded up."""
    return max(math.floor(min(1 + imbalance, parts) * total / parts), -(-total // parts))


def pack(loads: Array, part_loads: Array, capacity: int, preferred: Array | None = None) -> Array:
    """Place items, heaviest first: in their `preferred` part if it has room, else the lightest.

    `part_loads` is what the parts hold already.
    """
    chosen = np.full(len(loads), _ANY_PART if preferred is None else preferred, np.int32)
    order = np.argsort(-loads, kind="stable")
    _pack(order, loads, chosen, part_loads.astype(float), tournament(len(part_loads)), capacity)
    return chosen


def fill_empty_parts(assignment: Array, parts: int, costs: Array | None = None) -> Array:
    """Give each empty part one item from a part that has others: the cheapest, or the first."""
    counts = np.zeros(parts, np.int64)
    if _count_until_all_are_used(assignment, counts) == parts:
        return assignment
    order = np.arange(len(assignment)) if costs is None else np.argsort(costs, kind="stable")
    filled = assignment.copy()
    _fill(order, np.flatnonzero(counts == 0), counts, filled)
    return filled


def tournament(parts: int) -> Array:
    """Room for a tree over the parts, whose entry 1 is the lightest. See `open_tournament`."""
    return np.empty(2 * parts, np.int32)


def open_tournament(tree: Array, part_loads: Array) -> None:
    """Fill the tree from the parts' present loads."""
    for part in range(len(part_loads)):
        tree[len(part_loads) + part] = part
    for node in range(len(part_loads) - 1, 0, -1):
        _update(tree, part_loads, node)


def add_load(tree: Array, part_loads: Array, part: int, load: float) -> None:
    """Add to a part's load, and keep the tree right."""
    part_loads[part] += load
    node = (len(part_loads) + part) >> 1
    while node:
        _update(tree, part_loads, node)
        node >>= 1


def _update(tree: Array, part_loads: Array, node: int) -> None:
    """A node holds the lighter of its children's parts. Ties go to the lower number."""
    left, right = tree[2 * node], tree[2 * node + 1]
    difference = part_loads[left] - part_loads[right]
    tree[node] = left if difference < 0 or (difference == 0 and left < right) else right


@kernel
def _pack(
    order: Array, loads: Array, chosen: Array, part_loads: Array, tree: Array, capacity: int
) -> None:
    open_tournament(tree, part_loads)
    for item in order:
        if chosen[item] == _ANY_PART or part_loads[chosen[item]] + loads[item] > capacity:
            chosen[item] = tree[1]
        add_load(tree, part_loads, chosen[item], loads[item])


@kernel
def _count_until_all_are_used(assignment: Array, counts: Array) -> int:
    used = 0
    for part in assignment:
        used += counts[part] == 0
        counts[part] += 1
        if used == len(counts):
            break
    return used


@kernel
def _fill(order: Array, empty_parts: Array, counts: Array, assignment: Array) -> None:
    filled = 0
    for item in order:
        if filled < len(empty_parts) and counts[assignment[item]] > 1:
            counts[assignment[item]] -= 1
            assignment[item] = empty_parts[filled]
            filled += 1
