"""Sums over an atom's summation variables, their filters, and their cardinalities."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from vertexadmm.extend import Array

from ...limits import PSL_BYTES_PER_TARGET
from ..data.index import Index, Partners
from ..language.rules import Atom, Condition, Formula, Junction, Variable, literals_in
from .release_order import summed_as_released
from .rows import Rows, column_of, value_of
from .substitutions import Matcher, columns_of
from .tables import Filter, Table, columns_like

_NUMBER = "number"


class Summation:
    """The atom at one place of an arithmetic rule."""

    def __init__(
        self, matcher: Matcher, atom: Atom, place: int, filters: Mapping[str, Formula]
    ) -> None:
        self._matcher, self._atom, self._place = matcher, atom, place
        self._filters = {name: filters[name] for name in atom.summed if name in filters}
        self._listed = matcher.listed(atom, place)
        self._is_open = matcher.database.relations[atom.predicate].is_open
        #: The summands of all the sums. Those of one sum agree in the columns `_keys`.
        self.summands, self._keys = self._listed.rows, self._listed.shared(columns_of(atom))
        self._sums = self._listed.index(self._keys)
        self._sum, self._count = f"sum {place}", f"count {place}"

    @property
    def is_filtered(self) -> bool:
        return bool(self._filters)

    def table(self) -> Table:
        """A row for each binding of the atom's ordinary variables; with its sum, if unfiltered."""
        bindings = self.summands.only(self._keys).take(self._sums.first_rows())
        if self._filters:
            return Table(bindings)
        return Table(bindings.with_columns(self._numbered(np.arange(len(bindings)))))

    def with_filtered_sums(self, rows: Rows) -> Rows:
        """Add each one's sum to all the substitutions of the rule."""
        keys = sorted({*self._keys, *(k for name in self._filters for k in self._used(name))})
        bindings = rows.only(keys).take(rows.grouped(keys).first_rows())
        tables = [Table(bindings), Table(self._listed.rows)]
        filters = [self._as_filter(name) for name in self._filters]
        # A filter that ties its variable to the bindings goes first: it spares a cross product.
        tied = [name for name in self._filters if _untied(self._filters[name], name) is False]
        found = self._tied(tables, tied[0], filters) if tied else self._all(tables, [], filters)
        self.summands, self._sums = found, found.grouped(keys)
        return rows.with_columns(self._numbered(rows.groups_in(self._sums, keys)))

    def with_cardinalities(self, rows: Rows) -> Rows:
        """As in PSL, a closed atom has a summand for each constant in its column, listed or not."""
        if self._is_open or not self._filters:
            return rows
        count = np.ones(len(rows))
        for name in self._atom.summed:
            domain = self._domain(name)
            count *= self._passing(rows, name, domain) if name in self._filters else len(domain)
        return rows.with_columns({self._count: count})

    def cardinality(self, rows: Rows) -> Array:
        """The number of summands under each substitution."""
        if self._is_open:
            return self.partners(rows).counts.astype(float)
        return rows[self._count] if self._filters else np.full(len(rows), self._combinations)

    def partners(self, rows: Rows) -> Partners:
        """The pairs of a substitution and the place of one of its summands."""
        return Partners(self._sums, rows[self._sum])

    @functools.cached_property
    def _combinations(self) -> float:
        return math.prod(float(len(self._domain(name))) for name in self._atom.summed)

    def _numbered(self, sums: Array) -> dict[str, Array]:
        """The columns that give substitutions these sums. The sum -1 is empty."""
        values, totals = self.summands[value_of(self._place)], np.zeros(self._sums.count + 1)
        if self._matcher.database.release_order:
            totals[:-1] = summed_as_released(values, self._sums)
        elif values.any():
            totals[:-1] = np.bincount(self._sums.groups, values)
        return {self._sum: sums, value_of(self._place): totals.take(sums)}

    def _domain(self, name: str) -> Table:
        arguments = tuple(
            Variable(str(position)) if isinstance(term, Variable) and term.name != name else term
            for position, term in enumerate(self._atom.arguments)
        )
        fitting = self._matcher.listed(Atom(self._atom.predicate, arguments), self._place)
        column = [column_of(name)]
        return Table(fitting.rows.only(column).take(fitting.index(column).first_rows()))

    def _passing(self, rows: Rows, name: str, domain: Table) -> Array:
        """How many of the domain pass the filter, without trying each under each binding.

        They are counted as if every tie were false, and that is corrected where one is true.
        """
        formula, keys = self._filters[name], self._used(name)
        distinct, ties = rows.grouped(keys), _ties(formula, name)
        bindings = rows.only(keys).take(distinct.first_rows())
        # Bindings that agree in the literals without the variable have the same count.
        outer = [item for item in dict.fromkeys(literals_in(formula)) if name not in item.variables]
        linking = (i for i in literals_in(formula) if name in i.variables and len(i.variables) > 1)
        if any(item not in ties for item in linking):
            classes = bindings.grouped(keys)
        else:
            marks = [self._truth(bindings, item).astype(np.int32) for item in outer]
            classes = Index(marks, len(bindings))
        examples, counts = _counted(bindings.take(classes.first_rows())), np.zeros(classes.count)
        pairs = self._matcher.join([examples, domain], [], [], PSL_BYTES_PER_TARGET)
        for passing in pairs.map(lambda piece: piece[_NUMBER][self._truth(piece, formula, name)]):
            np.add.at(counts, passing, 1.0)
        counts = counts[classes.groups]
        if ties:
            tied = self._tied([_counted(bindings), domain], name, [])
            as_is, untied = (self._truth(tied, formula, u).astype(float) for u in (None, name))
            counts += np.bincount(tied[_NUMBER], as_is - untied, len(counts))
        return counts[distinct.groups]

    def _tied(self, tables: list[Table], name: str, filters: Sequence[Filter]) -> Rows:
        """The rows of the tables' join in which some tie of the filter is true."""
        pieces, like = [], columns_like(tables)
        for tie in _ties(self._filters[name], name):
            if isinstance(tie, Atom):
                true = self._matcher.listed(tie, -1, above=0.0)
                pieces.append(self._all([*tables, true], [], filters))
            else:
                pieces.append(self._all(tables, [Condition("==", tie.left, tie.right)], filters))
        if len(pieces) == 1:
            return pieces[0]
        found = Rows.concatenate(pieces, like)
        return found.take(found.grouped(sorted(Table(like).variables)).first_rows())

    def _all(
        self, tables: list[Table], conditions: Sequence[Condition], filters: Sequence[Filter]
    ) -> Rows:
        join = self._matcher.join(tables, conditions, filters, PSL_BYTES_PER_TARGET)
        return join.whole(columns_like(tables))

    def _as_filter(self, name: str) -> Filter:
        needs = frozenset([column_of(name), *self._used(name)])
        return Filter(needs, lambda rows: rows.where(self._truth(rows, self._filters[name])))

    def _used(self, name: str) -> list[str]:
        """The ordinary variables of a filter."""
        used = {column for item in literals_in(self._filters[name]) for column in columns_of(item)}
        return sorted(used - {column_of(name)})

    def _truth(self, rows: Rows, formula: Formula, untie: str | None = None) -> Array:
        if isinstance(formula, Junction):
            truths = [self._truth(rows, operand, untie) for operand in formula.operands]
            if formula.operator == "not":
                return ~truths[0]
            both = np.logical_and if formula.operator == "and" else np.logical_or
            return functools.reduce(both, truths)
        if untie and _ties(formula, untie):
            return np.full(len(rows), _untied(formula, untie))
        if isinstance(formula, Atom):
            values = self._matcher.database.relations[formula.predicate].padded[0]
            return values.take(self._matcher.look_up(rows, formula)) > 0
        return self._matcher.holds(formula)(rows)


def _counted(rows: Rows) -> Table:
    return Table(rows.with_columns({_NUMBER: np.arange(len(rows))}))


def _ties(formula: Formula, name: str) -> list[Atom | Condition]:
    """The atoms and equalities between the variable and ordinary ones. Few pairs make them true."""
    return [
        item
        for item in dict.fromkeys(literals_in(formula))
        if name in item.variables
        and len(item.variables) > 1
        and (isinstance(item, Atom) or item.operator in ("==", "!="))
    ]


def _untied(formula: Formula, name: str) -> bool | None:
    """The formula's value where no tie is true; None if that depends on other literals."""
    if not isinstance(formula, Junction):
        is_inequality = isinstance(formula, Condition) and formula.operator == "!="
        return is_inequality if _ties(formula, name) else None
    values = [_untied(operand, name) for operand in formula.operands]
    if formula.operator == "not":
        return None if values[0] is None else not values[0]
    decisive = formula.operator == "or"
    return decisive if decisive in values else None if None in values else not decisive
