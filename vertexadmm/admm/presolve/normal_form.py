"""Rewrite terms in one form, and group those that can share a vertex.

In normal form a term's entries are sorted by place, and the first has a positive coefficient. The
term then says that its expression is at most (side 1) or at least (side -1) some limit.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, sort_by_key
from ...native.kernel import kernel, unsigned
from ...native.parallel import map_threads, over_items, threads_for
from ...native.primitives import lowest_bit, prefetch
from ..terms import INEQUALITY, ROUNDING, SMALLEST, HingeTerms, cancelled_sum

# A constraint with a larger coefficient would magnify the rounding of a variable's box.
_LARGEST_FOLDED = 1e6


class NormalForm(NamedTuple):
    """Term `t` has `lengths[t]` entries, from `offsets[t]` on."""

    kinds: Array
    weights: Array
    limits: Array
    #: 0 for a term that always holds, or that a block has taken over.
    sides: Array
    offsets: Array
    lengths: Array
    places: Array
    coefficients: Array


class Groups(NamedTuple):
    """Group `g` has the terms `order[starts[g]:starts[g + 1]]`.

    A vertex's number names the group of the terms to fold into it. After those come the groups of
    terms that differ only in lane, side, limit and weight.
    """

    order: Array
    starts: Array


def normalised(
    terms: HingeTerms, literals: Array, width: int, left_out: Array
) -> tuple[NormalForm, Array]:
    """`literals` has twice each variable's place, plus 1 for a complement. Returns hashes too."""
    count, entries = len(terms.kinds), len(terms.variables)
    form = NormalForm(
        *(terms.kinds, terms.weights, np.empty(count), np.empty(count, np.int8), terms.offsets),
        *(np.empty(count, np.int32), np.empty(entries, np.int32), np.empty(entries)),
    )
    hashes, given = np.empty(count, np.uint32), (terms.constants, *terms[4:], literals)
    over_items(_normalise, count, *given, width, *form, hashes)
    form.sides[left_out] = 0
    return form, hashes


def grouped(
    form: NormalForm, hashes: Array, width: int, vertices: int, folds_constraints: bool
) -> Groups:
    count = len(hashes)
    keys, shares = np.empty(count, np.int32), 1 << (threads_for(count).bit_length() - 1)

    def find_firsts(share: int) -> None:
        table = np.full(1 << (3 * count // (2 * shares)).bit_length(), -1, np.int32)
        layout = (width, vertices, int(folds_constraints))
        _find_firsts(share, shares, *layout, form.kinds, *form[3:], hashes, table, keys)

    map_threads(find_firsts, range(shares))
    groups = _number_groups(keys, vertices)
    order, starts = sort_by_key(keys, groups + 1)
    return Groups(order, starts[:-1])


@kernel
def _normalise(
    start: int,
    stop: int,
    constants: Array,
    variables: Array,
    given: Array,
    literals: Array,
    width: int,
    kinds: Array,
    weights: Array,
    limits: Array,
    sides: Array,
    offsets: Array,
    lengths: Array,
    places: Array,
    coefficients: Array,
    hashes: Array,
) -> None:
    # A loop of its own, so that its cache misses overlap.
    for entry in range(offsets[start], offsets[stop]):
        places[unsigned(entry)] = literals[unsigned(variables[unsigned(entry)])]
    for term in range(unsigned(start), stop):
        first, last, constant = unsigned(offsets[term]), offsets[term + 1], constants[term]
        for entry in range(first, last):
            is_complement = places[entry] & 1
            constant = cancelled_sum(constant, is_complement * given[entry])
            places[entry] >>= 1
            coefficients[entry] = given[entry] * (1 - 2 * is_complement)
        _sort_entries(places, coefficients, first, last)
        last = _add_up_repeats(places, coefficients, first, last)

        side = -1 if first < last and coefficients[first] < 0 else 1
        highest, signature = constant, np.uint64(kinds[term])
        for entry in range(first, last):
            highest += max(coefficients[entry], 0.0)
            coefficients[entry] *= side
            signature = _mixed(signature, _lined_up(places, first, entry, width))
            signature = _mixed(signature, np.float64(coefficients[entry]).view(np.int64))
        if kinds[term] < INEQUALITY:
            matters = highest > 0 and weights[term] > SMALLEST
        elif kinds[term] == INEQUALITY:
            matters = highest > ROUNDING * (first == last)
        else:
            matters = first < last or abs(constant) > ROUNDING
        sides[term], limits[term], lengths[term] = side * matters, -side * constant, last - first
        hashes[term] = _mixed(signature, 0) >> np.uint64(32)


def _sort_entries(places: Array, coefficients: Array, first: int, last: int) -> None:
    """Shell sort, which is insertion sort on the usual two or three entries."""
    if last - first == 2:  # without a branch, which would be mispredicted half the time
        low, high = first + (places[first] > places[first + 1]), first + first + 1
        low, high = unsigned(low), unsigned(high - low)
        places[first], places[first + 1] = places[low], places[high]
        coefficients[first], coefficients[first + 1] = coefficients[low], coefficients[high]
        return
    gap = 1
    while 9 * gap < last - first:
        gap = 3 * gap + 1
    while gap:
        for entry in range(first + gap, last):
            place, coefficient, hole = places[entry], coefficients[entry], entry
            while hole - gap >= first and places[unsigned(hole - gap)] > place:
                earlier = unsigned(hole - gap)
                places[hole], coefficients[hole], hole = (
                    places[earlier],
                    coefficients[earlier],
                    earlier,
                )
            places[hole], coefficients[hole] = place, coefficient
        gap //= 3


def _add_up_repeats(places: Array, coefficients: Array, first: int, last: int) -> int:
    """Leave out zeros too, and return the new end."""
    entry = end = first
    while entry < last:
        place, coefficient = places[unsigned(entry)], coefficients[unsigned(entry)]
        entry += 1
        while entry < last and places[unsigned(entry)] == place:
            coefficient = cancelled_sum(coefficient, coefficients[unsigned(entry)])
            entry += 1
        places[unsigned(end)], coefficients[unsigned(end)] = place, coefficient
        end += abs(coefficient) > SMALLEST
    return end


def _lined_up(places: Array, first: int, entry: int, width: int) -> int:
    """An entry's place, if its whole term were moved round to start in lane 0."""
    place, lanes = places[unsigned(entry)], width - 1
    return int(place & ~lanes | (place - places[unsigned(first)]) & lanes)


def _mixed(signature: np.uint64, number: int | np.int64) -> np.uint64:
    bits = (signature ^ np.uint64(number)) * np.uint64(0x9E3779B97F4A7C15)
    return bits ^ (bits >> np.uint64(32))


@kernel
def _find_firsts(
    share: int,
    shares: int,
    width: int,
    vertices: int,
    folds_constraints: int,
    kinds: Array,
    sides: Array,
    offsets: Array,
    lengths: Array,
    places: Array,
    coefficients: Array,
    hashes: Array,
    table: Array,
    keys: Array,
) -> None:
    """Key a term by the vertex to fold it into, or by `vertices` + the first term like it.

    A thread has the terms of one `share` of the hashes, and a hash table for them.
    """
    mask, count = len(table) - 1, len(keys)
    for term in range(count):
        prefetch(table, hashes[min(term + 32, count - 1)] & mask)
        first, length = unsigned(offsets[term]), lengths[term]
        is_folded = length == 1 and (
            kinds[term] < INEQUALITY
            or (folds_constraints and coefficients[first] <= _LARGEST_FOLDED)
        )
        if is_folded or not sides[term]:
            if term * shares >= share * count and term * shares < (share + 1) * count:
                keys[term] = places[first] >> lowest_bit(width) if sides[term] else -1
            continue
        if np.int64(hashes[term]) * shares >> 32 != share:
            continue
        slot, earlier = unsigned(hashes[term] & mask), term
        for _ in range(len(table)):  # a table that is full only merges less
            earlier = table[slot]
            if earlier < 0:
                earlier = table[slot] = term
                break
            start = unsigned(offsets[unsigned(earlier)])
            is_alike = hashes[unsigned(earlier)] == hashes[term]
            is_alike = is_alike and kinds[earlier] == kinds[term] and lengths[earlier] == length
            for k in range(length if is_alike else 0):
                is_alike &= coefficients[start + k] == coefficients[first + k]
                is_alike &= _lined_up(places, start, start + k, width) == _lined_up(
                    places, first, first + k, width
                )
            if is_alike:
                break
            slot, earlier = (slot + 1) & mask, term
        keys[term] = vertices + earlier


@kernel
def _number_groups(keys: Array, vertices: int) -> int:
    """Number the groups without gaps, put the terms without one last, and count the groups."""
    count = vertices
    for term in range(len(keys)):
        if keys[term] == vertices + term:
            keys[term] = count
            count += 1
        elif keys[term] >= vertices:
            keys[term] = keys[unsigned(keys[term] - vertices)]
    for term in range(len(keys)):
        keys[term] = count if keys[term] < 0 else keys[term]
    return count
