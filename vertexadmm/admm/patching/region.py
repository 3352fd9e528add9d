"""The variables that a change is expected to move, and the small problem that they make."""

import numpy as np

from ...arrays import Array
from ..terms import EQUALITY, HINGE, INEQUALITY, SQUARED_HINGE, HingeTerms
from .ledger import Ledger
from .store import TermStore, distinct

# A move that is guessed too small costs another round, but one that is too large is passed on.
_DAMPING = 0.6


class Region:
    """A move below `threshold` is not followed."""

    def __init__(
        self, store: TermStore, ledger: Ledger, threshold: float, least_curvature: float
    ) -> None:
        self._store, self._ledger = store, ledger
        self._threshold, self._least_curvature = threshold, least_curvature
        #: In the order in which they joined.
        self.variables = np.empty(0, np.int32)
        # Each variable's place among those, plus 1; or 0. Pages that are not written cost nothing.
        self._places = np.zeros(len(ledger.values), np.int32)

    def spread(self, front: Array, moves: Array, most: float) -> bool:
        """Become the variables that will move so far, and those that they drag along.

        Returns whether the region has stayed within `most` variables.
        """
        self._places[self.variables], self.variables = 0, self.variables[:0]
        while len(front):
            first = len(self.variables)
            self._places[front] = np.arange(first + 1, first + len(front) + 1)
            self.variables = np.append(self.variables, front)
            if len(self.variables) > most:
                return False
            terms = self._store.take(self._store.holding(front))
            places = self._places[terms.variables]
            entry_moves = np.append(0.0, moves)[np.maximum(places - first, 0)]
            front, moves = self._dragged(terms, entry_moves, places == 0)
        return True

    def with_values_held(self, terms: HingeTerms) -> HingeTerms:
        """These terms on the region's own numbers, with all other variables held where they are."""
        places = self._places[terms.variables]
        is_inside = places > 0
        held = terms.row_sums(terms.coefficients * ~is_inside, self._ledger.values)
        return terms._replace(
            constants=terms.constants + held,
            offsets=np.append(0, np.cumsum(is_inside))[terms.offsets].astype(np.int32),
            variables=places[is_inside] - 1,
            coefficients=terms.coefficients[is_inside],
        )

    def with_slopes_held(self, terms: HingeTerms, slopes: Array) -> tuple[HingeTerms, Array]:
        """The terms within the region, whose places come second, and then the others' forces.

        A force is a hinge on one variable that is never slack.
        """
        own, count = self.with_values_held(terms), len(self.variables)
        is_within = np.diff(own.offsets) == np.diff(terms.offsets)
        forces = own.column_sums(own.coefficients, slopes * ~is_within, count)
        pushed = np.flatnonzero(forces).astype(np.int32)
        forces, offsets = forces[pushed], np.arange(len(pushed) + 1, dtype=np.int32)
        kinds = np.full(len(pushed), HINGE, np.uint8)
        pushes = HingeTerms(
            kinds, abs(forces), 1.0 * (forces < 0), offsets, pushed, np.sign(forces)
        )
        within = np.flatnonzero(is_within)
        return HingeTerms.concatenate([own.take(within), pushes]), within

    def neighbours(self, terms: HingeTerms) -> Array:
        """The variables of these terms that are outside."""
        return distinct(terms.variables[self._places[terms.variables] == 0])

    def _dragged(self, terms: HingeTerms, moves: Array, is_outside: Array) -> tuple[Array, Array]:
        """`moves` and `is_outside` are by entry. A loss passes on a force, a constraint a move."""
        owners = np.repeat(np.arange(len(terms.kinds)), np.diff(terms.offsets))
        sizes = abs(terms.coefficients)
        shifts = np.bincount(owners, sizes * moves, len(terms.kinds))
        expressions = terms.constants + terms.row_sums(terms.coefficients, self._ledger.values)
        is_squared = terms.kinds == SQUARED_HINGE
        slacks = np.where(is_squared | (terms.kinds == INEQUALITY), -expressions, abs(expressions))
        shifts = np.maximum(shifts - np.maximum(slacks, 0.0) * (terms.kinds != EQUALITY), 0.0)

        entries = np.flatnonzero(is_outside & (shifts > 0)[owners])
        variables, owners, sizes = terms.variables[entries], owners[entries], sizes[entries]
        stiffness = (terms.weights * (1 + is_squared))[owners] * sizes**2
        curvatures = self._ledger.curvatures(variables, self._least_curvature)
        shares = _DAMPING * stiffness / (stiffness + curvatures)
        shares = np.where(terms.kinds[owners] >= INEQUALITY, 1.0, shares) * shifts[owners] / sizes
        front = distinct(variables)
        totals = np.bincount(front.searchsorted(variables), shares, len(front))
        totals = np.minimum(totals, moves.max(initial=0.0))
        return front[totals > self._threshold], totals[totals > self._threshold]
