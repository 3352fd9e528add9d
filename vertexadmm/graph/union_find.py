"""Disjoint sets, for use inside kernels (Tarjan and van Leeuwen, 1984).

`parents` starts as 0, 1, 2, ..., and a set's root is its own parent.
"""

from ..arrays import Array
from ..native.kinds import Indices
from ..native.primitives import atomic_load, atomic_store, compare_and_swap, unsigned


def find_root(parents: Array, item: int) -> int:
    """The root of the item's set. The path to it is halved on the way."""
    item = unsigned(item)
    while True:
        parent = unsigned(atomic_load(parents, item))
        grandparent = unsigned(atomic_load(parents, parent))
        if grandparent == parent:
            return parent
        atomic_store(parents, item, grandparent)
        item = grandparent


def unite(parents: Array, one: int, other: int) -> None:
    """Join two sets. The smaller root wins, so that a parent comes before its children.

    Several threads may do this at once (Jayanti and Tarjan, 2016).
    """
    one, other = unsigned(one), unsigned(other)
    if parents[one] == parents[other]:
        return
    while True:
        one, other = find_root(parents, one), find_root(parents, other)
        low, high = (one, other) if one < other else (other, one)
        if low == high or compare_and_swap(parents, high, high, low) == high:
            return


def unite_pairs(parents: Indices, ones: Indices, others: Indices) -> int:
    """A kernel: unite each pair, and then `number_sets`."""
    for pair in range(len(ones)):
        unite(parents, ones[pair], others[pair])
    return number_sets(parents)


def number_sets(parents: Array) -> int:
    """After `unite`: replace each entry by the number of its set, and count the sets."""
    count = 0
    for item in range(len(parents)):
        if parents[item] == item:
            parents[item] = count
            count += 1
        else:
            parents[item] = parents[parents[item]]
    return count
