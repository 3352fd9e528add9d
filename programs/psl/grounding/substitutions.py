"""Match a rule's atoms against the database."""

import functools
import operator
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from vertexadmm.extend import Array

from ..data.database import Database
from ..data.project import Kind
from ..data.relation import Pattern
from ..language.rules import Atom, Condition, Constant, Rule, Term, Variable
from .joins import Join
from .release_order import joined_as_released
from .rows import Rows, column_of, target_of, value_of
from .tables import Filter, Table

_OPERATORS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">=": operator.ge}
_PLURALS = {"text": "strings", "integer": "integers", "number": "doubles"}
#: For atoms of a rule, by place and atom: the only rows of their relations to match them with.
Narrowing = Mapping[tuple[int, Atom], Array]


def columns_of(item: Atom | Condition) -> frozenset[str]:
    return frozenset(map(column_of, item.variables))


class Matcher:
    """Matches the atoms of one rule, whose variables it has checked to have one type each."""

    def __init__(
        self, database: Database, rule: Rule, room: int, narrowing: Narrowing | None = None
    ) -> None:
        #: `room` is the memory left for this rule, in bytes.
        self.database, self.room, self._source = database, room, rule.source
        self._narrowing = narrowing or {}
        self._kinds: dict[str, tuple[Kind, Atom]] = {}
        self._codes: dict[tuple[Constant, Kind], int] = {}
        for atom in (item for item in rule.body.literals if isinstance(item, Atom)):
            for term, kind in zip(atom.arguments, database.kinds[atom.predicate], strict=True):
                if isinstance(term, Constant):
                    self._code(term, kind)
                elif (first := self._kinds.setdefault(term.name, (kind, atom)))[0] != kind:
                    raise self._source.error(
                        f"{term.name} stands for {_PLURALS[first[0]]} in {first[1].predicate} "
                        f"and for {_PLURALS[kind]} in {atom.predicate}; give both the same types"
                    )

    def listed(self, atom: Atom, place: int, above: float = -1.0) -> Table:
        """The listed atoms that fit `atom`, but for observations that are not `above` this."""
        relation, kinds = self.database.relations[atom.predicate], self.database.kinds
        positions: dict[str, int] = {}
        constants, repeats = [], []
        for position, term in enumerate(atom.arguments):
            if isinstance(term, Constant):
                constants.append((position, self._code(term, kinds[atom.predicate][position])))
            elif (first := positions.setdefault(column_of(term.name), position)) != position:
                repeats.append((first, position))
        pattern = Pattern(tuple(constants), tuple(repeats), above)
        columns = {name: relation.atoms.columns[position] for name, position in positions.items()}
        columns |= {value_of(place): relation.atoms.values, target_of(place): relation.targets}
        rows = Rows(len(relation), columns)
        if (among := self._narrowing.get((place, atom))) is not None:
            return Table(rows.take(relation.fitting(pattern, among)), positions)
        chosen, indexes = relation.select(pattern)

        def fan_out(variables: Sequence[str]) -> int:
            known = [positions[name] for name in variables if name in positions]
            return relation.index(tuple(sorted([*dict(constants), *known]))).largest

        return Table(rows if chosen is None else rows.take(chosen), positions, indexes, fan_out)

    def arguments(self, rows: Rows, atom: Atom) -> list[Array]:
        """The codes of the atom's constants under each substitution."""
        return [self.argument(rows, atom, position) for position in range(len(atom.arguments))]

    def argument(self, rows: Rows, atom: Atom, position: int) -> Array:
        kind = self.database.kinds[atom.predicate][position]
        return self._column(rows, atom.arguments[position], kind)

    def look_up(self, rows: Rows, atom: Atom) -> Array:
        """The row in its relation of an atom whose variables are all bound; -1 if unlisted."""
        return self.database.relations[atom.predicate].find(self.arguments(rows, atom))

    def join(
        self,
        tables: Sequence[Table],
        conditions: Sequence[Condition],
        filters: Sequence[Filter],
        bytes_per_row: int,
    ) -> Join:
        tests = [Filter(columns_of(c), _keeping(self.holds(c))) for c in conditions]
        equal = [columns_of(c) for c in conditions if c.operator == "=="]
        tables = [_with_aliases(table, equal).filtered(tests) for table in tables]
        tests = [test for test in tests if not any(test.needs <= t.variables for t in tables)]
        if self.database.release_order and len(tables) > 2:
            tables = [joined_as_released(tables, tests, self.room)]
        return Join(tables, [*tests, *filters], self.room, bytes_per_row)

    def holds(self, condition: Condition) -> Callable[[Rows], Array]:
        """A function that marks the substitutions under which the condition is true."""
        terms, compare = (condition.left, condition.right), _OPERATORS[condition.operator]
        kinds = {self._kinds[term.name][0] for term in terms if isinstance(term, Variable)}
        if len(kinds) > 1:
            raise self._source.error(f"{terms[0]} and {terms[1]} are compared, but differ in type")
        if not kinds:
            texts = (term.text for term in terms if isinstance(term, Constant))
            return functools.partial(_same_for_all, compare(*texts))
        kind = kinds.pop()
        for term in terms:
            if isinstance(term, Constant):
                self._code(term, kind)

        def holds(rows: Rows) -> Array:
            sides = [self._column(rows, term, kind) for term in terms]
            if condition.operator in ("<", ">=") and not (
                kind == "integer" and all(side.min(initial=0) >= 0 for side in sides)
            ):
                sides = [self._ranks(rows, term, kind) for term in terms]
            truths: Array = compare(*sides)
            return truths

        return holds

    def _ranks(self, rows: Rows, term: Term, kind: Kind) -> Array:
        ranking = self.database.ranking(kind)
        if isinstance(term, Variable):
            return ranking.of_codes(rows[column_of(term.name)])
        return np.array(ranking.of_text(self.database.constants.text_of(self._code(term, kind))))

    def _column(self, rows: Rows, term: Term, kind: Kind) -> Array:
        if isinstance(term, Variable):
            return rows[column_of(term.name)]
        return np.full(len(rows), self._code(term, kind), np.int32)

    def _code(self, constant: Constant, kind: Kind) -> int:
        if (constant, kind) not in self._codes:
            text, constants = constant.text, self.database.constants
            if kind == "text" or (kind == "integer" and re.fullmatch("0|[1-9][0-9]{0,17}", text)):
                self._codes[constant, kind] = constants.code_of(text)
            else:
                self._codes[constant, kind] = self._code_of_number(text, kind)
        return self._codes[constant, kind]

    def _code_of_number(self, text: str, kind: Kind) -> int:
        import polars as pl

        from vertexadmm.extend import parse_fields, why_unparsed

        if (number := parse_fields(pl.Series([text]), kind)).has_nulls():
            raise self._source.error(f"the constant {why_unparsed(text, kind)}")
        return int(self.database.constants.encode(number, kind)[0])


def _same_for_all(truth: bool, rows: Rows) -> Array:
    return np.full(len(rows), truth)


def _keeping(holds: Callable[[Rows], Array]) -> Callable[[Rows], Rows]:
    return lambda rows: rows.where(holds(rows))


def _with_aliases(table: Table, equal: Sequence[frozenset[str]]) -> Table:
    """With `X == Y`, a table that has X gets Y too, so that it is joined on and not tested for."""
    for _ in equal:
        for pair in equal:
            if len(present := pair & table.variables) == 1 and len(pair) == 2:
                table = table.with_alias(*(pair - present), *present)
    return table
