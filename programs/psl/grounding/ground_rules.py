"""Ground one rule over a database."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vertexadmm.admm import HingeProblem, KindName
from vertexadmm.extend import Array

from ..data.database import Database
from ..language.rules import Clause, Linear, Rule
from .arithmetic import ArithmeticGrounder
from .clauses import NEARLY, ClauseGrounder
from .joins import TooLarge
from .pieces import Piece
from .substitutions import Matcher, Narrowing

_COUNTLESS = 1e18


class Added(NamedTuple):
    """Ground rules that were given to a problem."""

    piece: Piece
    #: Which of them became terms.
    mask: Array
    #: How an arithmetic rule compares. A soft equality is added as "<=" and then as ">=".
    relation: str


class Grounder:
    """`room` is the memory left, in bytes. `lenient` skips ground rules that miss a target."""

    def __init__(
        self,
        rule: Rule,
        database: Database,
        room: int,
        lenient: bool = False,
        narrowing: Narrowing | None = None,
    ) -> None:
        self._rule, self._matcher = rule, Matcher(database, rule, room, narrowing)
        self._lenient = lenient
        self._equality = isinstance(rule.body, Linear) and rule.body.equality
        self.warnings: list[str] = []

    def add_to(self, problem: HingeProblem) -> None:
        for _ in self.additions(problem, named=False):
            pass

    def additions(self, problem: HingeProblem, named: bool) -> Iterator[Added]:
        """Add the ground rules piece by piece. `named` keeps their substitutions."""
        rule, weight = self._rule, self._rule.weight
        kind: KindName = "squared_hinge" if rule.squared else "hinge"
        if weight is None:
            kind = "equality" if self._equality else "inequality"
        relation = rule.body.relation if isinstance(rule.body, Linear) else ""
        is_two_sided, mirrored = self._equality and weight is not None, []

        def add(piece: Piece, relation: str) -> Added:
            terms = (piece.targets, piece.coefficients, piece.constants)
            mask = problem.add_rows(kind, *terms, weights=weight or 0.0, offsets=piece.offsets)
            return Added(piece, mask, relation)

        for piece in self._pieces(named):
            yield add(piece, "<=" if is_two_sided else relation)
            if is_two_sided:
                mirrored.append(piece)
        for piece in mirrored:
            yield add(piece.negated(), ">=")

    def _pieces(self, named: bool) -> Iterator[Piece]:
        rule, matcher, broken = self._rule, self._matcher, 0
        if not any(matcher.database.relations[atom.predicate].is_open for atom in rule.body.atoms):
            self.warnings.append("no predicate here has targets, so it has no effect")
        if isinstance(rule.body, Clause):
            pieces = ClauseGrounder(rule, matcher, named).pieces(self._lenient, self.warnings)
        else:
            pieces = ArithmeticGrounder(rule, matcher, named).pieces(self.warnings)
        try:
            for piece, observed in pieces:
                if rule.weight is None:
                    excess = abs(observed) if self._equality else observed
                    broken += int(np.count_nonzero(excess > NEARLY))
                yield piece
        except TooLarge as size:
            cause = f"grounding needs about {size.rows:,.0f} substitutions"
            if size.rows > _COUNTLESS:
                cause = f"grounding needs over {_COUNTLESS:g} substitutions"
            elif size.needed_bytes:
                cause += (
                    f" and {size.needed_bytes / 1e9:,.1f} GB of memory, where "
                    f"{max(matcher.room, 0) / 1e9:,.1f} GB are left"
                )
            advice = "add an atom that lists the combinations worth trying"
            raise rule.source.error(f"{cause}; {advice}") from None
        if broken:
            cause = f"the observations alone break {broken} hard ground rules, left out"
            self.warnings.append(cause)
