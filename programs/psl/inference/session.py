"""Infer again and again while a model's data and weights change, each time from the last answer."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vertexadmm import Settings
from vertexadmm.admm import Convergence, HingeTerms, Solution, WarmSolver
from vertexadmm.extend import Array, for_several_runs

from ..data.database import Database
from ..data.options import PslOptions
from ..data.relation import Atoms
from ..language.rules import Rule
from .conflicts import Conflicts, resolved
from .derived import lowered
from .explanation import Grounding
from .ground_cache import GroundCache
from .ground_model import first_values, warn_of_unused, warn_of_unused_count
from .results import target_tables
from .weighing import Weighing

# A model with fewer ground rules is grounded and presolved again about as quickly as it is patched.
_FEWEST_PATCHED = 20_000
# A change that touches more than this share of the ground rules is not patched in.
_SMALL_SHARE = 0.02


class Solved(NamedTuple):
    solution: Solution
    grounding: Callable[[], Grounding]
    slopes_of: Callable[[HingeTerms], Array]
    conflicts: Conflicts | None = None


class _Patchable(NamedTuple):
    """What the solver's problem was grounded from."""

    cache: GroundCache
    rules: Sequence[Rule]
    ground_rules: int
    #: The value of each target, should it be in no ground rule.
    idle: Array


class Session:
    def __init__(self, database: Database, options: PslOptions) -> None:
        self._cache = GroundCache(database, options.skips_missing_targets)
        self._derives, self._solver, self._unused_count = options.derives_targets, WarmSolver(), 0
        self._last: _Patchable | None = None
        #: By predicate, the atoms that have changed since the last answer.
        self._changed: dict[str, list[Atoms]] = {}

    @property
    def database(self) -> Database:
        return self._cache.database

    def change(self, database: Database, name: str, atoms: Atoms, rules: Sequence[Rule]) -> None:
        """Go on with a database that differs in these atoms."""
        self._cache = self._cache.after_change(database, name, rules)
        if self._last:
            self._changed.setdefault(name, []).append(atoms)

    def forget_answer(self) -> None:
        """The next solve starts afresh."""
        self._solver, self._last, self._changed = WarmSolver(), None, {}

    def ground_in_other_order(self) -> None:
        self._cache = GroundCache(self.database.in_other_order(), self._cache.lenient)

    def weighing(self, rules: Sequence[Rule], used: Array) -> Weighing:
        if self._derives:
            self._cache = self._cache.with_derived_targets(rules, used)
        model, unused = self._cache.weighing(rules, used)
        targets = target_tables(self.database) if unused.any() else {}
        self._unused_count = warn_of_unused(targets, unused, self._unused_count)
        return model

    def solve(
        self, rules: Sequence[Rule], tol: float | None, convergence: Convergence, settings: Settings
    ) -> Solved:
        last = self._last
        is_patchable = last and convergence == "local" and last.rules == rules
        solved = self._patched(last, tol, settings) if last and is_patchable else None
        solved = solved or self._solved_whole(rules, tol, convergence, for_several_runs(settings))
        self._changed = {}
        return solved

    def _solved_whole(
        self, rules: Sequence[Rule], tol: float | None, convergence: Convergence, settings: Settings
    ) -> Solved:
        weights = _weights_of(rules)
        model, conflicts = self.weighing(rules, weights > 0), None
        # Whoever has just changed only weights is likely to do so again.
        expects_changes = self._last is None or bool(self._changed)
        terms, self._last = model.at(weights), None
        grounding = Grounding(rules, self.database, self._cache.lenient, terms, model.bounds)

        def solve(terms: HingeTerms, settings: Settings) -> Solution:
            return self._solver.solve(terms, model.start, tol, convergence, **settings)

        solution = solve(terms, settings)
        if solution.status == "infeasible":
            solution, conflicts = resolved(solution, grounding, solve, settings)
            terms = conflicts.eased() if conflicts.are_rounding else terms
            grounding = grounding._replace(terms=terms)
        elif len(terms.kinds) >= _FEWEST_PATCHED and not self._derives:
            if expects_changes:
                self._solver.prepare_updates()
            self._last = _Patchable(
                GroundCache(self.database, self._cache.lenient), rules, len(terms.kinds), model.idle
            )
        solution = lowered(solution, terms, model.derived)
        return Solved(
            solution,
            functools.partial(Grounding, *grounding),
            self._solver.copy().slopes_of,
            conflicts,
        )

    def _patched(self, last: _Patchable, tol: float | None, settings: Settings) -> Solved | None:
        """Ground only what the changed atoms touch, and solve only as far as values move."""
        cache, changed = self._cache, {n: Atoms.joined(own) for n, own in self._changed.items()}
        most = int(_SMALL_SHARE * last.ground_rules)
        if (difference := cache.difference(last.cache, last.rules, changed, most)) is None:
            return None
        is_current = len(last.idle) == cache.database.target_count
        idle = last.idle if is_current else first_values(cache.database, True)
        if (solution := self._solver.update(*difference, idle, tol, **settings)) is None:
            return None
        self._last = last._replace(cache=GroundCache(cache.database, cache.lenient), idle=idle)
        self._warn_of_newly_unused(solution.notes.pop("unused"))
        grounding = functools.partial(_grounding, cache, last.rules)
        return Solved(solution, grounding, self._solver.copy().slopes_of)

    def _warn_of_newly_unused(self, numbers: Array) -> None:
        if len(numbers):
            relations = (r for r in self.database.relations.values() if r.is_open)
            count = sum(int(np.isin(r.targets, numbers).sum()) for r in relations)
            warn_of_unused_count(count)
            self._unused_count += count


def _weights_of(rules: Sequence[Rule]) -> Array:
    return np.array([1.0 if rule.weight is None else rule.weight for rule in rules])


def _grounding(cache: GroundCache, rules: Sequence[Rule]) -> Grounding:
    """The change has had its warnings already."""
    weights = _weights_of(rules)
    model, _ = cache.weighing(rules, weights > 0, warns=False)
    return Grounding(rules, cache.database, cache.lenient, model.at(weights), model.bounds)
