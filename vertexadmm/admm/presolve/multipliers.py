"""Between the slopes of the coarse graph and those of the terms."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...native.kernel import kernel, unsigned
from ..terms import EQUALITY, HINGE, INEQUALITY, SQUARED_HINGE, HingeTerms
from .coarsen import Coarse

# A term this close to its kink, for the size of its coefficients, is at it.
_AT_KINK = 1e-9


class TermState(NamedTuple):
    """For each term. A link, or a term that is folded into a vertex, has the slope 0 here."""

    slopes: Array
    tunings: Array


def of_terms(coarse: Coarse, terms: HingeTerms, fields: dict[str, Array]) -> TermState:
    """Terms that share a slot share its slope, in proportion to their weights."""
    state = TermState(np.zeros(len(terms.kinds)), np.ones(len(terms.kinds)))
    own, totals = (fields["slope"].ravel(), fields["tuning"]), np.zeros(2 * coarse.blocks.width)
    _share_out(*_members(coarse), coarse.form.weights, totals, *own, *state)
    sums = coarse.blocks.terms
    state.slopes[sums] = fields["price"][: len(sums)] / terms.coefficients[terms.offsets[sums]]
    return state


def of_vertices(coarse: Coarse, terms: HingeTerms, state: TermState) -> dict[str, Array]:
    """The inverse of `of_terms`."""
    width, count, sums = coarse.blocks.width, len(coarse.sizes), coarse.blocks.terms
    slopes, tunings, prices = (
        np.zeros(count * width),
        np.ones(count),
        np.zeros(coarse.blocks.vertices),
    )
    _add_up(*_members(coarse), width, *state, slopes, tunings)
    prices[: len(sums)] = state.slopes[sums] * terms.coefficients[terms.offsets[sums]]
    return {"slope": slopes.reshape(count, width), "tuning": tunings, "price": prices}


def all_slopes(coarse: Coarse, terms: HingeTerms, known: Array, values: Array) -> Array:
    """Complete `TermState.slopes`, so that the forces on each variable inside its box cancel.

    `values` minimise the Lagrangian, so the slopes there prove the same bound as the coarse ones.
    """
    form, groups, slopes = coarse.form, coarse.groups, known.copy()
    folded = groups.order[: groups.starts[coarse.blocks.vertices]]
    kinds, weights, entries = terms.kinds[folded], terms.weights[folded], form.offsets[folded]
    places, factors = form.places[entries], form.coefficients[entries] * form.sides[folded]
    excesses = (terms.constants + terms.row_sums(terms.coefficients, values))[folded]
    is_at_kink = (abs(excesses) <= _AT_KINK * abs(factors)) & (kinds != SQUARED_HINGE)
    linear = weights * ((excesses > 0) & ~is_at_kink)
    slopes[folded] = np.where(kinds == SQUARED_HINGE, 2 * weights * np.maximum(excesses, 0), linear)

    def forces() -> Array:
        return terms.column_sums(terms.coefficients, slopes, len(values))

    # At a kink the slope is whatever holds the variable there: first the hinges, up to their
    # weights, and then the constraints.
    size = coarse.blocks.vertices * coarse.blocks.width
    for is_hinge in (True, False):
        signed = forces() * (1 - 2 * (coarse.literals & 1))
        unmet = -np.bincount(coarse.literals >> 1, signed, size)[places]
        helps = is_at_kink & ((kinds == HINGE) == is_hinge)
        helps &= (unmet * factors > 0) | (kinds == EQUALITY)
        strengths = helps * (weights * abs(factors) if is_hinge else 1.0)
        totals = np.bincount(places, strengths, size)[places[helps]]
        met = np.clip(unmet[helps], -totals, totals) if is_hinge else unmet[helps]
        slopes[folded[helps]] = met * strengths[helps] / totals / factors[helps]

    ends = np.zeros((2, len(values)), np.int32)
    _balance_links(coarse.links.terms, *terms[3:], *ends, forces(), slopes)
    return slopes


def _members(coarse: Coarse) -> tuple[Array, ...]:
    form = coarse.form
    layout = (form.kinds, form.sides, form.offsets, form.lengths, form.places)
    return coarse.sizes, coarse.bundled_terms, *layout


def _lane(term: int, offsets: Array, lengths: Array, places: Array, width: int) -> int:
    return unsigned(places[offsets[term]] & (width - 1) if width > 1 and lengths[term] else 0)


@kernel
def _share_out(
    sizes: Array,
    members: Array,
    kinds: Array,
    sides: Array,
    offsets: Array,
    lengths: Array,
    places: Array,
    weights: Array,
    totals: Array,
    slopes: Array,
    tunings: Array,
    term_slopes: Array,
    term_tunings: Array,
) -> None:
    width, first = len(totals) // 2, 0
    for v in range(len(sizes)):
        totals[:] = 0.0
        for is_summed in (False, True):
            for term in members[first : first + sizes[v]]:
                lane = _lane(term, offsets, lengths, places, width)
                slot = 2 * lane + (sides[term] > 0 or kinds[term] == EQUALITY)
                weight = weights[term] if kinds[term] < INEQUALITY else 1.0
                if not is_summed:
                    totals[slot] += weight
                    continue
                slope = sides[term] * slopes[v * width + lane] * weight / totals[slot]
                term_slopes[term] = slope if kinds[term] == EQUALITY else max(slope, 0.0)
                term_tunings[term] = tunings[v]
        first += sizes[v]


@kernel
def _add_up(
    sizes: Array,
    members: Array,
    kinds: Array,
    sides: Array,
    offsets: Array,
    lengths: Array,
    places: Array,
    width: int,
    term_slopes: Array,
    term_tunings: Array,
    slopes: Array,
    tunings: Array,
) -> None:
    first = 0
    for v in range(len(sizes)):
        for term in members[first : first + sizes[v]]:
            lane = _lane(term, offsets, lengths, places, width)
            slopes[v * width + lane] += sides[term] * term_slopes[term]
        tunings[v] = term_tunings[members[first]]
        first += sizes[v]


@kernel
def _balance_links(
    links: Array,
    offsets: Array,
    variables: Array,
    coefficients: Array,
    degrees: Array,
    incident: Array,
    forces: Array,
    slopes: Array,
) -> None:
    """The links form a forest. A leaf's one link takes the force on it, and passes it on.

    `incident` is the XOR of a variable's links, which for a leaf is that link.
    """
    for link in links:
        for variable in variables[offsets[link] : offsets[link] + 2]:
            degrees[variable] += 1
            incident[variable] ^= link
    for leaf in range(len(degrees)):
        while degrees[leaf] == 1:
            link = incident[leaf]
            is_second = variables[offsets[link]] != leaf
            own, far = offsets[link] + is_second, offsets[link] + 1 - is_second
            slopes[link], degrees[leaf] = -forces[leaf] / coefficients[own], 0
            leaf = variables[far]
            forces[leaf] += slopes[link] * coefficients[far]
            degrees[leaf] -= 1
            incident[leaf] ^= link
