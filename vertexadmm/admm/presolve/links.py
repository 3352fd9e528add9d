"""Merge the variables that a constraint makes equal, or complementary.

Symmetric relations and choices between two classes give such constraints. Literal 2v stands for
x[v], and 2v + 1 for 1 - x[v].
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...graph.union_find import find_root, number_sets, unite
from ...native.kernel import kernel
from ..terms import EQUALITY, HingeTerms


class Links(NamedTuple):
    #: For each old variable, the literal that it equals among the new ones.
    literals: Array
    #: For each new variable, the old one that it stands for.
    kept: Array
    #: The constraints that joined two sets, and so form a forest.
    terms: Array


def find_links(terms: HingeTerms, constraints: Array, variables: int) -> Links:
    """`constraints` has the numbers of the terms to consider."""
    parents, joining = np.arange(2 * variables, dtype=np.int32), constraints.copy()
    count = _link(joining, terms.kinds, terms.constants, *terms[3:], parents)
    kept = np.flatnonzero(parents[::2] == np.arange(0, 2 * variables, 2, dtype=np.int32))
    _number_literals(parents)
    return Links(parents[::2].copy(), kept, joining[:count])


@kernel
def _link(
    chosen: Array,
    kinds: Array,
    constants: Array,
    offsets: Array,
    variables: Array,
    coefficients: Array,
    parents: Array,
) -> int:
    """A constraint between variables that are linked already stays, to be met or refuted."""
    count = 0
    for term in chosen:
        first = offsets[term]
        if kinds[term] != EQUALITY or offsets[term + 1] - first != 2 or not coefficients[first]:
            continue
        opposite = coefficients[first] == coefficients[first + 1] == -constants[term]
        if opposite or (coefficients[first] == -coefficients[first + 1] and constants[term] == 0):
            one, other = 2 * variables[first], 2 * variables[first + 1] + opposite
            if find_root(parents, one) >> 1 != find_root(parents, other) >> 1:
                unite(parents, one, other)
                unite(parents, one ^ 1, other ^ 1)
                chosen[count] = term
                count += 1
    return count


@kernel
def _number_literals(parents: Array) -> None:
    """Roots come in pairs, 2v and 2v + 1, so the sets' numbers are the new literals."""
    number_sets(parents)
