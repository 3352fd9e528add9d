"""Ground rules that can take any weights, so that new weights need no new grounding."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vertexadmm.admm import HingeTerms
from vertexadmm.extend import Array

from ..data.options import PslOptions
from ..language.rules import Rule
from .ground_model import relaxed


class Weighing(NamedTuple):
    """HingeTerms that were grounded with weight 1, and so can take any weights."""

    terms: HingeTerms
    #: Where each rule's terms start, and where the last one's end.
    bounds: Sequence[int]
    start: Array
    #: The value of each target, should it be in no term.
    idle: Array
    #: The targets that were derived from the rules.
    derived: Array

    def at(self, weights: Array) -> HingeTerms:
        factors = np.repeat(weights, np.diff(self.bounds))
        return self.terms._replace(weights=self.terms.weights * factors)

    def without_weightless(self, weights: Array) -> "Weighing":
        """As inference sees the model: a rule of weight 0 is not grounded."""
        ends = zip(self.bounds[:-1], self.bounds[1:], weights, strict=True)
        pieces = [self.terms.between(first, last if w else first) for first, last, w in ends]
        terms = HingeTerms.concatenate(pieces)
        bounds = np.cumsum([0, *(len(p.kinds) for p in pieces)])
        is_used = np.bincount(terms.variables, minlength=len(self.start)) > 0
        start = np.where(is_used, self.start, self.idle)
        return self._replace(terms=terms, bounds=bounds.tolist(), start=start)

    def totals(self, per_term: Array) -> Array:
        return np.array([part.sum() for part in np.split(per_term, self.bounds[1:-1])])


def with_unit_weights(rules: Sequence[Rule]) -> list[Rule]:
    return [r if r.weight is None else dataclasses.replace(r, weight=1.0) for r in rules]


def fixed_weights(rules: Sequence[Rule], options: PslOptions) -> Array:
    """The weight of each relaxed hard rule, which learning leaves alone; 1 for all others."""
    pairs = zip(rules, relaxed(rules, options), strict=True)
    return np.array([(soft.weight or 1.0) if rule.weight is None else 1.0 for rule, soft in pairs])
