"""A large problem's terms, indexed by variable, with some removed and a few added since."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, take_runs
from ...native.kernel import kernel, unsigned
from ...native.primitives import prefetch
from ..carry_over import paired
from ..terms import HingeTerms

# Numbers that differ only in so many last bits count as equal: sums may be taken in any order.
_IGNORED_BITS = 12


class TermStore(NamedTuple):
    """A term keeps its number for good. Those that were added come after the first ones."""

    first: HingeTerms
    #: Variable `v` is in the first terms `holders[starts[v] : starts[v + 1]]`.
    starts: Array
    holders: Array
    added: HingeTerms
    is_present: Array

    @classmethod
    def of(cls, terms: HingeTerms, variables: int) -> "TermStore":
        starts, holders = np.zeros(variables + 2, np.int32), np.empty_like(terms.variables)
        _list_holders(terms.offsets, terms.variables, starts, holders)
        is_present = np.ones(len(terms.kinds), bool)
        return cls(terms, starts[:-1], holders, HingeTerms.concatenate([]), is_present)

    def changed(self, removed: Array, added: HingeTerms) -> "TermStore":
        is_present = np.append(self.is_present, np.ones(len(added.kinds), bool))
        is_present[removed] = False
        added = HingeTerms.concatenate([self.added, added])
        return self._replace(added=added, is_present=is_present)

    def holding(self, variables: Array) -> Array:
        """The rising numbers of the terms that hold any of these variables."""
        old = take_runs(self.holders, self.starts, variables[variables < len(self.starts) - 1])
        entries = np.flatnonzero(np.isin(self.added.variables, variables, kind="table"))
        new = self.added.offsets.searchsorted(entries, "right") - 1 + len(self.first.kinds)
        numbers = distinct(np.append(old, new.astype(np.int32)))
        present: Array = numbers[self.is_present[numbers]]
        return present

    def take(self, numbers: Array) -> HingeTerms:
        """`numbers` must rise."""
        cut = int(numbers.searchsorted(len(self.first.kinds)))
        old = self.first.take(numbers[:cut])
        if cut == len(numbers):
            return old
        return HingeTerms.concatenate([old, self.added.take(numbers[cut:] - len(self.first.kinds))])

    def find(self, terms: HingeTerms) -> Array:
        """A different number for each of these terms, or -1 if it is not here."""
        candidates = self.holding(terms.variables[terms.offsets[:-1][np.diff(terms.offsets) > 0]])
        found: Array = np.append(candidates, -1)[places_in(self.take(candidates), terms)]
        return found


def distinct(numbers: Array) -> Array:
    """As `np.unique`, which hashes and is several times slower."""
    ordered = np.sort(numbers)
    kept: Array = ordered[np.diff(ordered, prepend=-1) > 0]
    return kept


def places_in(terms: HingeTerms, wanted: HingeTerms) -> Array:
    """For each wanted term, the place of an equal one that no other takes; or -1."""
    return paired(_digests(terms), _digests(wanted))


def _digests(terms: HingeTerms) -> Array:
    """A sum over the entries, so that their order is immaterial."""
    entries = _mixed(_mixed(_bits(terms.coefficients)) + terms.variables.astype(np.uint64))
    sums = np.append(np.uint64(0), np.cumsum(entries))[terms.offsets]
    own = _mixed(_mixed(_mixed(_bits(terms.weights)) + _bits(terms.constants)) + terms.kinds)
    digests: Array = own + np.diff(sums)
    return digests


def _bits(numbers: Array) -> Array:
    bits: Array = (numbers + 0.0).view(np.uint64) + np.uint64(1 << (_IGNORED_BITS - 1))
    return bits >> np.uint64(_IGNORED_BITS)


def _mixed(bits: Array) -> Array:
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return bits


@kernel
def _list_holders(offsets: Array, variables: Array, starts: Array, holders: Array) -> None:
    """A counting sort, whose cursors end as the starts."""
    for variable in variables:
        starts[unsigned(variable + 2)] += 1
    for variable in range(2, len(starts)):
        starts[variable] += starts[variable - 1]
    last = len(variables) - 1
    for term in range(len(offsets) - 1):
        for entry in range(offsets[term], offsets[term + 1]):
            prefetch(starts, variables[unsigned(min(entry + 32, last))] + 1)
            prefetch(holders, starts[unsigned(variables[unsigned(min(entry + 16, last))] + 1)])
            cursor = unsigned(variables[unsigned(entry)] + 1)
            holders[unsigned(starts[cursor])] = term
            starts[cursor] += 1
