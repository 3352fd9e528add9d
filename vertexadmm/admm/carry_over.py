"""Carry ADMM's state over from a problem to a changed one, and find what the change touches."""

import numpy as np

from ..arrays import Array
from ..native.kernel import kernel
from .presolve.multipliers import TermState
from .terms import HingeTerms

# A penalty that was tuned far for the old answer would be slow to come back for the new one.
_KEPT_TUNING = 8.0


def carried_over(
    was: TermState, old: HingeTerms, new: HingeTerms, variables: int
) -> tuple[TermState, Array]:
    """The new terms' state, and a mask of the variables with a term that differs or is gone."""
    origins = np.arange(len(new.kinds)) if _same_graph(old, new) else _origins(old, new)
    state = TermState(np.zeros(len(new.kinds)), np.ones(len(new.kinds)))
    is_touched, is_kept = np.zeros(variables, bool), np.zeros(len(old.kinds), bool)
    _carry(origins, *old[1:], *was, is_kept, *new[1:], *state, is_touched)
    if not is_kept.all():
        is_touched[old.variables[np.repeat(~is_kept, np.diff(old.offsets))]] = True
    return state, is_touched


def is_same_problem(old: HingeTerms, new: HingeTerms) -> bool:
    return all(map(np.array_equal, old, new))


def _same_graph(old: HingeTerms, new: HingeTerms) -> bool:
    pairs = ((old.kinds, new.kinds), (old.offsets, new.offsets), (old.variables, new.variables))
    return all(a is b or np.array_equal(a, b) for a, b in pairs)


def _origins(old: HingeTerms, new: HingeTerms) -> Array:
    """For each new term, an old one of its kind on the same variables; or -1."""
    before, after = _signatures(old), _signatures(new)
    shorter = min(len(before), len(after))
    head = _agreeing(before[:shorter], after[:shorter])
    tail = _agreeing(before[::-1][: shorter - head], after[::-1][: shorter - head])
    origins = np.arange(len(after))
    origins[head:] += len(before) - len(after)
    before, after = before[head : len(before) - tail], after[head : len(after) - tail]
    places = paired(before, after)
    origins[head : head + len(after)] = np.where(places < 0, -1, head + places)
    return origins


def paired(old: Array, new: Array) -> Array:
    """Among equal keys, the k-th new one gets the place of the k-th old one; or else -1."""
    old_order, new_order = np.argsort(old, kind="stable"), np.argsort(new, kind="stable")
    old, new = old[old_order], new[new_order]
    places = np.searchsorted(old, new) + np.arange(len(new)) - np.searchsorted(new, new)
    found = places < np.searchsorted(old, new, "right")
    origins = np.full(len(new), -1)
    origins[new_order[found]] = old_order[places[found]]
    return origins


def _agreeing(first: Array, second: Array) -> int:
    return int(np.argmax(np.append(first != second, True)))


def _signatures(terms: HingeTerms) -> Array:
    signatures = terms.kinds.astype(np.uint64) + np.uint64(1)
    _hash_rows(terms.offsets, terms.variables, signatures)
    return signatures


@kernel
def _hash_rows(offsets: Array, variables: Array, hashes: Array) -> None:
    for term in range(len(hashes)):
        for entry in range(offsets[term], offsets[term + 1]):
            mixed = hashes[term] * np.uint64(0x9E3779B97F4A7C15) + np.uint64(variables[entry])
            hashes[term] = mixed ^ (mixed >> np.uint64(29))


@kernel
def _carry(
    origins: Array,
    old_weights: Array,
    old_constants: Array,
    old_offsets: Array,
    old_variables: Array,
    old_coefficients: Array,
    old_slopes: Array,
    old_tunings: Array,
    is_kept: Array,
    weights: Array,
    constants: Array,
    offsets: Array,
    variables: Array,
    coefficients: Array,
    slopes: Array,
    tunings: Array,
    is_touched: Array,
) -> None:
    """A term keeps its slope, in proportion to its weight."""
    for term in range(len(origins)):
        origin, length, differs = origins[term], offsets[term + 1] - offsets[term], True
        if origin >= 0 and old_offsets[origin + 1] - old_offsets[origin] == length:
            ratio = weights[term] / old_weights[origin] if old_weights[origin] > 0 else 1.0
            differs = weights[term] != old_weights[origin]
            differs |= constants[term] != old_constants[origin]
            for step in range(length):
                entry, old_entry = offsets[term] + step, old_offsets[origin] + step
                differs |= coefficients[entry] != old_coefficients[old_entry]
                differs |= variables[entry] != old_variables[old_entry]
            is_kept[origin], slopes[term] = True, old_slopes[origin] * ratio
            tunings[term] = min(max(old_tunings[origin], 1 / _KEPT_TUNING), _KEPT_TUNING)
        for entry in range(offsets[term], offsets[term + 1] if differs else 0):
            is_touched[variables[entry]] = True
