"""Change some terms of a solved problem, and solve again only around them.

The engine solves for a region of variables while the others are held. If that leaves a held
variable wanting to move, another region is laid around it. The answer stands only if the ledger,
which covers the whole problem, passes the same test as a first solve.

The forces left on held variables are small, but each lowers the bound by about its size. So a last
run may hold the slopes of the terms at the region's rim, and not the values beyond it. Its slopes
leave no such force, and lose only the square of it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..control import NEGLIGIBLE
from ..hinge_graph import Scales
from ..solve import Solution
from ..terms import HINGE, SQUARED_HINGE, HingeTerms
from ..verdict import Verdict
from .ledger import Ledger, allowed, slopes_at
from .region import Region
from .store import TermStore, distinct, places_in

#: Takes terms, first values and first slopes. Gives the solution and its slopes.
Solve = Callable[[HingeTerms, Array, Array], tuple[Solution, Array]]

# A held variable may want to move by the tolerance, and a region ends at this share of that.
_EDGE = 0.5
# Where a solve takes more iterations than this, as along chains, a small force moves values far.
# What a held variable may want then shrinks with the square of the iterations.
_QUICK = 100
# A region is laid out for moves this many times the estimate, which spares rounds. Later
# regions are small, and can afford more.
_FIRST_CAUTION, _LATER_CAUTION = 4.0, 8.0
# Past this share of the variables, or so many rounds, solving the whole problem is quicker.
_LARGEST_SHARE, _MOST_ROUNDS = 0.2, 10
# The slopes get a run of their own once the gap has used this share of what is allowed.
_ROOMY = 0.5
# With linear hinges a region takes in its neighbours at most so many times.
_WIDENINGS = 2


class Patched(NamedTuple):
    """A solved problem. An update leaves it as it is, and makes another."""

    store: TermStore
    ledger: Ledger
    scales: Scales
    #: The most iterations that a solve of the whole has taken.
    iterations: int

    def verdict(self, tol: float) -> Verdict:
        return self.ledger.verdict(tol, NEGLIGIBLE * self.scales.lightest)

    def slopes_of(self, terms: HingeTerms) -> Array:
        slopes: Array = np.append(self.ledger.slopes, 0.0)[self.store.find(terms)]
        return slopes


class Update(NamedTuple):
    patched: Patched
    runs: list[Solution]
    report: dict[str, float]
    #: The variables that the change has left in no term, or has added without one.
    unused: Array


def updated(
    old: Patched, removed: HingeTerms, added: HingeTerms, start: Array, tol: float, solve: Solve
) -> Update | None:
    """None if the change reaches too far, or its answer cannot be certified."""
    twins = places_in(removed, added)
    removed = removed.take(np.setdiff1d(np.arange(len(removed.kinds)), twins))
    added = added.take(np.flatnonzero(twins < 0))
    gone, known = old.store.find(removed), len(old.ledger.values)
    if (gone < 0).any() or (np.diff(added.offsets) == 0).any():
        return None
    store = old.store.changed(gone, added)
    ledger = old.ledger.grown(start[known:], np.zeros(len(added.kinds)))
    ledger.enter(old.store.take(gone := np.sort(gone)), ledger.slopes[gone], -1)
    new = np.arange(known, len(start), dtype=np.int32)
    touched = distinct(np.concatenate([removed.variables, added.variables, new]))
    unused = np.setdiff1d(touched, store.take(store.holding(touched)).variables)
    ledger.values[unused] = start[unused]

    scales = old.scales
    if (added.kinds == HINGE).any():
        scales = scales._replace(has_linear_hinges=True)
    patched = Patched(store, ledger, scales, old.iterations)
    mending = _Mending(old, patched, tol, solve)
    try:
        mending.run(added, np.setdiff1d(touched, unused))
    except _TooFar:
        return None
    if not (verdict := patched.verdict(tol)).certified:
        return None
    report = {"objective": verdict.objective, "max_violation": verdict.max_violation}
    report["lower_bound"] = min(verdict.bound, verdict.objective)
    return Update(patched, mending.runs, report, unused)


class _TooFar(Exception):
    """The change needs a solve of the whole problem."""


class _Mending:
    """The runs of one update. They change the ledger of `new`."""

    def __init__(self, old: Patched, new: Patched, tol: float, solve: Solve) -> None:
        self._old, self._new, self._ledger = old, new, new.ledger
        self._tol, self._solve = tol, solve
        slowness = 1.0 if new.scales.has_linear_hinges else max(new.iterations / _QUICK, 1.0)
        self._still = tol / slowness**2
        # A variable on which nothing presses counts as held by the lightest loss.
        self._threshold, self._softest = _EDGE * self._still, new.scales.lightest
        self._region = Region(new.store, new.ledger, self._threshold, self._softest)
        self.runs: list[Solution] = []

    def run(self, added: HingeTerms, touched: Array) -> None:
        ledger, slopes = self._ledger, slopes_at(added, self._ledger.values)
        ledger.slopes[len(ledger.slopes) - len(slopes) :] = slopes
        least = max(ledger.enter(added, slopes, 1), self._threshold)
        moves = np.maximum(ledger.moves(touched, self._softest), least)
        if len(touched):
            settle = self._widen if self._new.scales.has_linear_hinges else self._follow
            settle(touched, _FIRST_CAUTION * moves)

    def _follow(self, front: Array, moves: Array) -> None:
        """Go where variables still want to move."""
        visited = []
        while len(front):
            if len(self.runs) == _MOST_ROUNDS:
                raise _TooFar
            numbers, terms = self._lay_region(front, moves)
            visited.append(self._region.variables)
            held = self._region.neighbours(terms)
            # What they want already is the error of earlier runs, and no reason to go on.
            before = self._moves_at_values(held, numbers, terms)
            self._find_values(numbers, terms)
            moves = self._ledger.moves(held, self._softest)
            is_restless = moves > before + self._still
            front, moves = held[is_restless], _LATER_CAUTION * moves[is_restless]
        if self._new.verdict(self._tol).gap > _ROOMY:
            front = distinct(np.concatenate(visited))
            self._find_slopes(*self._lay_region(front, np.zeros(len(front))))

    def _widen(self, front: Array, moves: Array) -> None:
        """At kinks slopes are not unique, and forces say little. So the gap decides."""
        before = self._old.verdict(self._tol)
        for _ in range(_WIDENINGS + 1):
            numbers, terms = self._lay_region(front, moves)
            objective = self._find_values(numbers, terms)
            self._find_slopes(numbers, terms)
            now = self._new.verdict(self._tol)
            growth = (now.objective - now.bound) - (before.objective - before.bound)
            if now.certified and growth <= self._tol * objective:
                return
            front = np.append(self._region.variables, self._region.neighbours(terms))
            moves = np.full(len(front), _FIRST_CAUTION * self._threshold)

    def _moves_at_values(self, held: Array, numbers: Array, terms: HingeTerms) -> Array:
        """Once these losses have their derivatives for slopes, as after `_find_values`."""
        ledger, is_loss = self._ledger, terms.kinds == SQUARED_HINGE
        slopes = np.where(is_loss, slopes_at(terms, ledger.values), ledger.slopes[numbers])
        self._replace(numbers, terms, ledger.values[self._region.variables], slopes)
        return ledger.moves(held, self._softest)

    def _lay_region(self, front: Array, moves: Array) -> tuple[Array, HingeTerms]:
        """Returns the numbers of the terms that hold its variables, and those terms."""
        if not self._region.spread(front, moves, _LARGEST_SHARE * len(self._ledger.values)):
            raise _TooFar
        numbers = self._new.store.holding(self._region.variables)
        return numbers, self._new.store.take(numbers)

    def _find_values(self, numbers: Array, terms: HingeTerms) -> float:
        """Returns the objective of these terms."""
        problem = self._region.with_values_held(terms)
        solution, slopes = self._solved(problem, self._ledger.slopes[numbers])
        violation = self._replace(numbers, terms, solution.values, slopes)
        self._ledger.max_violation = max(self._ledger.max_violation, violation)
        return solution.objective

    def _find_slopes(self, numbers: Array, terms: HingeTerms) -> None:
        """The terms at the rim get back the slopes that they had before the change."""
        slopes, old_slopes = self._ledger.slopes[numbers], self._old.ledger.slopes
        rim_slopes = old_slopes[np.minimum(numbers, len(old_slopes) - 1)]  # no new term is there
        problem, within = self._region.with_slopes_held(terms, rim_slopes)
        first = np.append(slopes[within], np.zeros(len(problem.kinds) - len(within)))
        rim_slopes[within] = self._solved(problem, first)[1][: len(within)]
        self._replace(numbers, terms, self._ledger.values[self._region.variables], rim_slopes)

    def _solved(self, problem: HingeTerms, slopes: Array) -> tuple[Solution, Array]:
        solution, slopes = self._solve(problem, self._ledger.values[self._region.variables], slopes)
        if solution.status != "converged":
            raise _TooFar
        self.runs.append(solution)
        return solution, slopes

    def _replace(self, numbers: Array, terms: HingeTerms, values: Array, slopes: Array) -> float:
        """Returns the largest violation among these terms."""
        ledger = self._ledger
        ledger.enter(terms, ledger.slopes[numbers], -1)
        ledger.values[self._region.variables] = values
        ledger.slopes[numbers] = slopes = allowed(terms, slopes)
        return ledger.enter(terms, slopes, 1)
