"""The ground rules of a model that changes, kept rule by rule."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from vertexadmm.admm import HingeProblem, HingeTerms
from vertexadmm.extend import Array, memory_bytes

from ..data.database import Database
from ..data.relation import Atoms
from ..grounding.clauses import MissingTargets
from ..grounding.ground_rules import Grounder
from ..grounding.pieces import bytes_needed
from ..grounding.reach import reach
from ..grounding.substitutions import Narrowing
from ..language.rules import Rule
from .ground_model import first_values
from .weighing import Weighing, with_unit_weights


@dataclasses.dataclass(frozen=True)
class GroundCache:
    """A database, and what has been grounded over it. Changed data get a cache of their own."""

    database: Database
    lenient: bool
    #: By the rule's place, its terms at weight 1.
    pieces: dict[int, HingeTerms] = dataclasses.field(default_factory=dict)

    def after_change(self, database: Database, name: str, rules: Sequence[Rule]) -> "GroundCache":
        """For a database in which only the predicate `name` differs."""
        kept = {p: terms for p, terms in self.pieces.items() if name not in rules[p].predicates}
        return GroundCache(database, self.lenient, kept)

    def with_derived_targets(self, rules: Sequence[Rule], used: Array) -> "GroundCache":
        cache = self
        while True:
            try:
                cache.terms(rules, used)
                return cache
            except MissingTargets as missing:
                (database := cache.database.copy()).derive_targets(missing.predicate, missing.atoms)
                cache = cache.after_change(database, missing.predicate, rules)

    def terms(
        self, rules: Sequence[Rule], used: Array, warns: bool = True
    ) -> tuple[HingeTerms, list[int]]:
        """Those of the `used` rules at weight 1, and where each rule's start and the last's end."""
        for place, rule in enumerate(with_unit_weights(rules)):
            if used[place] and place not in self.pieces:
                room = memory_bytes() - sum(map(bytes_needed, self.pieces.values()))
                self.pieces[place], warnings = self._ground(rule, room)
                for cause in warnings * warns:
                    rule.source.warn(cause)
        nothing = HingeTerms.concatenate([])
        pieces = [self.pieces[place] if used[place] else nothing for place in range(len(rules))]
        bounds = np.cumsum([0, *(len(piece.kinds) for piece in pieces)]).tolist()
        return HingeTerms.concatenate(pieces), bounds

    def weighing(
        self, rules: Sequence[Rule], used: Array, warns: bool = True
    ) -> tuple[Weighing, Array]:
        """With a mask of the listed targets that are in no ground rule."""
        (terms, bounds), database = self.terms(rules, used, warns), self.database
        unused = np.ones(database.target_count, bool)
        unused[terms.variables] = unused[database.derived] = False
        start, idle = (first_values(database, which) for which in (unused, True))
        return Weighing(terms, bounds, start, idle, database.derived), unused

    def difference(
        self, old: "GroundCache", rules: Sequence[Rule], changed: Mapping[str, Atoms], most: int
    ) -> tuple[HingeTerms, HingeTerms] | None:
        """The terms to remove from those of `old`, and to add. A term may be among both.

        None if the `changed` atoms touch more than about `most` ground rules of some rule.
        """
        removed, added = [], []
        for rule in (r for r in rules if r.weight != 0 and r.predicates & changed.keys()):
            if (both := reach(rule, changed, (old.database, self.database), most)) is None:
                return None
            before, known = old._ground(rule, memory_bytes(), both[0])
            after, warnings = self._ground(rule, memory_bytes(), both[1])
            removed.append(before)
            added.append(after)
            for cause in (cause for cause in warnings if cause not in known):
                rule.source.warn(cause)
        return HingeTerms.concatenate(removed), HingeTerms.concatenate(added)

    def _ground(
        self, rule: Rule, room: int, narrowing: Narrowing | None = None
    ) -> tuple[HingeTerms, list[str]]:
        grounder = Grounder(rule, self.database, room, self.lenient, narrowing)
        grounder.add_to(problem := HingeProblem(self.database.target_count))
        return HingeTerms.concatenate([problem.terms()]), grounder.warnings  # without spare room
