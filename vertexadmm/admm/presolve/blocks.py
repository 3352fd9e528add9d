"""Put the variables whose sum a constraint limits into the lanes of one vertex: a *block*.

Every other variable gets a vertex of its own. A variable's *place* is vertex * width + lane.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...graph.union_find import find_root, unite
from ...native.kernel import kernel, unsigned
from ...native.parallel import over_items
from ..terms import EQUALITY, HingeTerms
from .links import Links

# Each width is compiled apart, so there are few.
_WIDTHS = np.array([4, 8, 16, 32, 64])
# The width suits this share of the blocks' variables. Longer constraints stay subproblems.
_COVERED = 0.9


class Blocks(NamedTuple):
    width: int
    vertices: int
    #: The place of each variable that `links` has kept.
    places: Array
    #: For the first vertices, which are the blocks: the constraint, and its limits on the sum.
    terms: Array
    least_sums: Array
    most_sums: Array


def no_blocks(variables: int) -> Blocks:
    places = np.arange(variables, dtype=np.int32)
    return Blocks(1, variables, places, places[:0], np.zeros(0), np.zeros(0))


def find_blocks(terms: HingeTerms, constraints: Array, links: Links) -> Blocks:
    """`constraints` has the numbers of the terms to consider. An earlier one takes precedence."""
    count = len(links.kept)

    def disjoint(longest: int) -> tuple[Array, Array]:
        chosen, vertices = constraints.copy(), np.full(count, -1, np.int32)
        return chosen[: _claim(chosen, longest, *terms[3:], links.literals, vertices)], vertices

    chosen, vertices = disjoint(int(_WIDTHS[-1]))
    if not len(chosen):
        return no_blocks(count)
    lengths = terms.offsets[chosen + 1] - terms.offsets[chosen]
    covered = np.cumsum(np.bincount(np.searchsorted(_WIDTHS, lengths), lengths))
    width = int(_WIDTHS[np.searchsorted(covered, _COVERED * covered[-1])])
    if lengths.max() > width:
        chosen, vertices = disjoint(width)

    classes = np.arange(count, dtype=np.int32)
    tied = (terms.offsets, terms.variables, links.literals, vertices, classes)
    over_items(_join_tied, len(terms.kinds), *tied)
    alone = np.flatnonzero(vertices < 0)
    if (len(chosen) + len(alone)) * width >= 1 << 30:  # a place and a flag have 31 bits
        return no_blocks(count)
    places, class_lanes = np.empty(count, np.int32), np.full(count, -1, np.int8)
    places[alone] = (len(chosen) + np.arange(len(alone))) * width
    members = (terms.offsets, terms.variables, links.literals)
    _choose_lanes(chosen, *members, classes, class_lanes, np.zeros(width, bool), places)

    factors = terms.coefficients[terms.offsets[chosen]]
    limits, is_equality = -terms.constants[chosen] / factors, terms.kinds[chosen] == EQUALITY
    least = np.where(is_equality | (factors < 0), limits, -np.inf)
    most = np.where(is_equality | (factors > 0), limits, np.inf)
    return Blocks(width, len(chosen) + len(alone), places, chosen, least, most)


@kernel
def _claim(
    chosen: Array,
    longest: int,
    offsets: Array,
    variables: Array,
    coefficients: Array,
    literals: Array,
    vertices: Array,
) -> int:
    """Keep in `chosen` the plain sums of variables that no earlier one has, and count them.

    A coefficient above 1 would magnify the rounding of the sum beyond what the check sees.
    """
    count = 0
    for term in chosen:
        first, stop = offsets[term], offsets[term + 1]
        if not (2 <= stop - first <= longest and 0 < abs(coefficients[first]) <= 1):
            continue
        entry = first
        while entry < stop and coefficients[entry] == coefficients[first]:
            literal = literals[variables[entry]]
            if literal & 1 or vertices[literal >> 1] >= 0:
                break
            vertices[literal >> 1] = count
            entry += 1
        if entry == stop:
            chosen[count] = term
            count += 1
        for claimed in range(first, entry if entry < stop else first):
            vertices[literals[variables[claimed]] >> 1] = -1
    return count


@kernel
def _join_tied(
    start: int,
    stop: int,
    offsets: Array,
    variables: Array,
    literals: Array,
    vertices: Array,
    classes: Array,
) -> None:
    """Variables of two blocks that share a short term are taken to be of one class."""
    for term in range(start, stop):
        first, last = unsigned(offsets[term]), unsigned(offsets[term + 1])
        if 2 <= last - first <= 3:
            one = unsigned(literals[unsigned(variables[first])] >> 1)
            for entry in range(first + 1, last):
                other = unsigned(literals[unsigned(variables[entry])] >> 1)
                if vertices[one] != vertices[other] and min(vertices[one], vertices[other]) >= 0:
                    unite(classes, one, other)


@kernel
def _choose_lanes(
    chosen: Array,
    offsets: Array,
    variables: Array,
    literals: Array,
    classes: Array,
    class_lanes: Array,
    is_taken: Array,
    places: Array,
) -> None:
    """A class keeps one lane in all blocks, if it can, so that the terms of a tie line up."""
    width = len(is_taken)
    for block in range(len(chosen)):
        is_taken[:] = False
        members = variables[offsets[chosen[block]] : offsets[chosen[block] + 1]]
        for member in members:
            variable = literals[member] >> 1
            lane, places[variable] = class_lanes[find_root(classes, variable)], -1
            if lane >= 0 and not is_taken[lane]:
                is_taken[lane], places[variable] = True, block * width + lane
        free = 0
        for member in members:
            variable = literals[member] >> 1
            if places[variable] < 0:
                while is_taken[free]:
                    free += 1
                is_taken[free], places[variable] = True, block * width + free
                if class_lanes[find_root(classes, variable)] < 0:
                    class_lanes[find_root(classes, variable)] = free
