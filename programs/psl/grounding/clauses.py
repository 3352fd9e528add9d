"""Ground a logical rule, whose distance is 1 - sum(1 - joined atom) - sum(looked-up atom)."""

from collections.abc import Iterator

import numpy as np

from vertexadmm import InputError
from vertexadmm.extend import Array

from ..data.relation import OBSERVED, UNLISTED, Atoms, atom_text
from ..language.rules import Clause, Rule
from .pieces import Piece, bytes_per_rule
from .rows import Rows, target_of, value_of
from .substitutions import Matcher, columns_of
from .tables import Filter

#: As in PSL, an observation this close to satisfying a clause does satisfy it.
NEARLY = 1e-4 * (1 + 1e-9)


class MissingTargets(InputError):
    """Ground rules need atoms of an open predicate that are not listed."""

    predicate: str
    atoms: Atoms


class ClauseGrounder:
    def __init__(self, rule: Rule, matcher: Matcher, named: bool) -> None:
        assert isinstance(rule.body, Clause)
        self._rule, self._clause, self._matcher, self._named = rule, rule.body, matcher, named
        self._relations = [matcher.database.relations[a.predicate] for a in rule.body.atoms]
        self._open = [place for place, r in enumerate(self._relations) if r.is_open]
        self._looked_up = range(len(rule.body.joined), len(self._relations))

    def pieces(self, lenient: bool, warnings: list[str]) -> Iterator[tuple[Piece, Array]]:
        """Each as `Piece.split` gives it. Missing targets are reported after the last."""
        clause, matcher, is_soft = self._clause, self._matcher, self._rule.weight is not None
        tables = [matcher.listed(atom, place, NEARLY) for place, atom in enumerate(clause.joined)]
        filters = [self._look_up(place) for place in self._looked_up]
        # A hard rule without targets is still checked against the observations.
        if is_soft and not self._open:
            tables = [table.narrowed(table.rows.between(0, 0)) for table in tables]
        elif is_soft and all(self._relations[p].observed_range[1] >= 0 for p in self._open):
            filters.append(Filter(frozenset(map(target_of, self._open)), self._with_a_target))
        join = matcher.join(tables, clause.conditions, filters, bytes_per_rule(len(self._open)))
        missing: dict[int, list[list[Array]]] = {}
        for piece, observed, absent in join.map(self._ground):
            for place, arguments in absent.items():
                missing.setdefault(place, []).append(arguments)
            yield piece, observed
        for place in sorted(missing):
            columns = [np.concatenate(parts) for parts in zip(*missing[place], strict=True)]
            atoms = Atoms(columns, np.broadcast_to(np.nan, len(columns[0])))
            warnings.append(self._report_missing(place, atoms, lenient))

    def _look_up(self, place: int) -> Filter:
        """Adds the atom's columns, and drops the rows that its observation satisfies."""
        atom, relation = self._clause.atoms[place], self._relations[place]
        values, targets = relation.padded
        listed = Rows(len(values), {value_of(place): values, target_of(place): targets})

        def apply(rows: Rows) -> Rows:
            rows = rows.beside(listed.take(self._matcher.look_up(rows, atom)))
            if relation.observed_range[1] < 1 - NEARLY:
                return rows
            return rows.where(rows[value_of(place)] < 1 - NEARLY)

        return Filter(columns_of(atom), apply, frozenset(listed))

    def _with_a_target(self, rows: Rows) -> Rows:
        """A missing target counts, since it must be reported."""
        kept = rows[target_of(self._open[0])] != OBSERVED
        for place in self._open[1:]:
            kept |= rows[target_of(place)] != OBSERVED
        return rows.where(kept)

    def _ground(self, rows: Rows) -> tuple[Piece, Array, dict[int, list[Array]]]:
        """The split piece; and by an atom's place, its arguments where it is a missing target."""
        missing = {}
        for place in self._looked_up:
            if place in self._open and rows[target_of(place)].min(initial=0) == UNLISTED:
                is_missing = rows[target_of(place)] == UNLISTED
                if len(needing := self._without_tautologies(rows.where(is_missing))):
                    missing[place] = self._matcher.arguments(needing, self._clause.atoms[place])
                rows = rows.where(~is_missing)

        constants = np.full(len(rows), 1.0 - len(self._clause.joined))
        for place, relation in enumerate(self._relations):
            least, greatest = relation.observed_range
            if greatest > 0 and place in self._looked_up:
                constants -= rows[value_of(place)]
            elif greatest > 0:
                is_uniform = least == greatest and not relation.is_open
                constants += greatest if is_uniform else rows[value_of(place)]
        targets = np.empty((len(rows), len(self._open)), np.int32)
        for column, place in enumerate(self._open):
            targets[:, column] = rows[target_of(place)]
        signs = np.array([-1.0 if place in self._looked_up else 1.0 for place in self._open])
        piece = Piece(targets, signs, constants, None, rows if self._named else None)
        return *piece.split(), missing

    def _without_tautologies(self, rows: Rows) -> Rows:
        """A clause that holds one atom with both signs is true, and needs no other."""
        for joined in self._clause.joined:
            for other in self._clause.looked_up:
                if joined.predicate == other.predicate:
                    one, two = (self._matcher.arguments(rows, atom) for atom in (joined, other))
                    rows = rows.where(np.logical_or.reduce(np.not_equal(one, two)))
        return rows

    def _report_missing(self, place: int, missing: Atoms, lenient: bool) -> str:
        """The warning, or else the error. `missing` has an atom for each ground rule."""
        predicate, constants = self._clause.atoms[place].predicate, self._matcher.database.constants
        absent = missing.take(missing.grouped().first_rows())
        first = atom_text(predicate, [constants.text_of(column[0]) for column in absent.columns])
        more = f" (and {absent.size - 1:,} more)" if absent.size > 1 else ""
        cause = f"missing target {first}{more}"
        if lenient:
            return f"{cause}: {missing.size:,} ground rules are skipped"
        cause += ": list it, restrict the body, or pass --derive-targets to the command"
        source = self._rule.source
        error = MissingTargets(source.describe(cause), source.file, source.line)
        error.predicate, error.atoms = predicate, absent
        raise error
