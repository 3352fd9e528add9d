"""Ground an arithmetic rule."""

import itertools
from collections.abc import Iterator

import numpy as np

from vertexadmm.extend import Array, first_true

from ...limits import MAX_PSL_NUMBER, PSL_BYTES_PER_TARGET
from ..language.coefficients import Cardinality, evaluate, parts
from ..language.rules import Atom, Linear, Rule
from .joins import TooLarge
from .pieces import Piece, bytes_per_rule
from .rows import Rows, target_of, value_of
from .substitutions import Matcher
from .summation import Summation
from .tables import Table, columns_like

CONSTANT = "constant"


def factor_of(place: int) -> str:
    return f"factor {place}"


class ArithmeticGrounder:
    def __init__(self, rule: Rule, matcher: Matcher, named: bool) -> None:
        assert isinstance(rule.body, Linear)
        self._linear, self._source = rule.body, rule.source
        self._matcher, self._named = matcher, named
        atoms, self._relations = rule.body.atoms, matcher.database.relations
        for item in rule.body.literals[len(atoms) :]:
            if isinstance(item, Atom) and self._relations[item.predicate].is_open:
                cause = f"a filter may use only closed predicates, and {item.predicate} is open"
                raise rule.source.error(cause)
        self._open = [p for p, atom in enumerate(atoms) if self._relations[atom.predicate].is_open]
        self._sums = {
            place: Summation(matcher, atom, place, dict(rule.body.filters))
            for place, atom in enumerate(atoms)
            if atom.summed
        }
        self._owners = {name: place for place, atom in enumerate(atoms) for name in atom.summed}
        self._formulas = [rule.body.constant, *(factor for factor, _ in rule.body.terms)]
        self._entries = 0
        #: The places of a plain atom and another that may turn out to be the same target.
        self._may_clash = [
            (one, other)
            for one, other in itertools.permutations(self._open, 2)
            if atoms[one].predicate == atoms[other].predicate and rule.weight is not None
            if one not in self._sums and (one < other or other in self._sums)
        ]
        self._has_clash = False

    def pieces(self, warnings: list[str]) -> Iterator[tuple[Piece, Array]]:
        """Each as `Piece.split` gives it."""
        matcher, size = self._matcher, bytes_per_rule(len(self._open))
        tables = [
            self._sums[place].table() if atom.summed else matcher.listed(atom, place)
            for place, atom in enumerate(self._linear.atoms)
        ]
        join = matcher.join(tables, self._linear.conditions, [], size)
        if self._linear.filters:  # a filtered sum is a join of its own, with all the substitutions
            rows = self._with_filtered_sums(join.whole(columns_like(tables)))
            join = matcher.join([Table(rows)], [], [], size)
        yield from join.map(self._ground)
        if self._has_clash:
            warnings.append(
                "Java PSL would drop the ground rules that have one target with both signs; "
                "here its coefficients add up"
            )

    def _with_filtered_sums(self, rows: Rows) -> Rows:
        pieces = (piece for formula in self._formulas for piece in parts(formula))
        counted = {self._owners[p.variable] for p in pieces if isinstance(p, Cardinality)}
        for place, summation in self._sums.items():
            if summation.is_filtered:
                rows = summation.with_filtered_sums(rows)
                rows = summation.with_cardinalities(rows) if place in counted else rows
        return rows

    def _ground(self, rows: Rows) -> tuple[Piece, Array]:
        constant, *factors = self._coefficients(rows)
        constants = constant + np.zeros(len(rows))
        for place, atom in enumerate(self._linear.atoms):
            if self._relations[atom.predicate].observed_range[1] > 0:
                constants += factors[place] * rows[value_of(place)]
        if any(self._clashes(rows, factors, *pair) for pair in self._may_clash):
            self._has_clash = True
        named = None
        if self._named:
            numbers = {CONSTANT: constant, **{factor_of(p): f for p, f in enumerate(factors)}}
            named = rows.with_columns({n: x + np.zeros(len(rows)) for n, x in numbers.items()})
        if any(place in self._sums for place in self._open):
            targets, coefficients, offsets = self._flat_entries(rows, factors)
            return Piece(targets, coefficients, constants, offsets, named, self._sums).split()

        targets = np.empty((len(rows), len(self._open)), np.int32)
        varies = any(np.ndim(factors[place]) for place in self._open)
        coefficients = np.empty(targets.shape if varies else len(self._open))
        for column, place in enumerate(self._open):
            targets[:, column], coefficients[..., column] = rows[target_of(place)], factors[place]
        return Piece(targets, coefficients, constants, None, named, self._sums).split()

    def _clashes(self, rows: Rows, factors: list[Array], one: int, other: int) -> bool:
        """Whether the two are one target in some row, with opposite signs, and more is left."""
        own, its = factors[one], factors[other]
        is_opposed = (own * its < 0) & (
            (own != -its) | (len(self._open) > 2) | (other in self._sums)
        )
        if self._has_clash or not np.any(is_opposed):
            return False
        targets = np.where(is_opposed, rows[target_of(one)], -1)
        if other in self._sums:
            owners, members = self._sums[other].partners(rows).all()
            targets, others = targets[owners], self._sums[other].summands[target_of(other)][members]
        else:
            others = rows[target_of(other)]
        return bool(((targets == others) & (targets >= 0)).any())

    def _flat_entries(self, rows: Rows, factors: list[Array]) -> tuple[Array, Array, Array]:
        """The targets and coefficients of ground rules of different lengths, and their offsets."""
        partners = {p: self._sums[p].partners(rows) for p in self._open if p in self._sums}
        lengths = [partners[p].counts if p in partners else 1 for p in self._open]
        offsets = np.zeros(len(rows) + 1, np.int64)
        np.cumsum(sum(lengths), out=offsets[1:])
        self._entries += int(offsets[-1])
        if (needed := self._entries * PSL_BYTES_PER_TARGET) > self._matcher.room:
            raise TooLarge(self._entries, needed)

        targets, coefficients = np.empty(offsets[-1], np.int32), np.empty(offsets[-1])
        starts = offsets[:-1]
        for place, length in zip(self._open, lengths, strict=True):
            factor, slots = np.asarray(factors[place]), starts
            if place in partners:
                owners, members = partners[place].all()
                own = self._sums[place].summands[target_of(place)].take(members)
                factor = factor.take(owners) if factor.ndim else factor
                if len(self._open) == 1:
                    return own, factor, offsets
                slots = np.arange(len(own)) + (starts + length - np.cumsum(length)).take(owners)
            else:
                own = rows[target_of(place)]
            targets[slots], coefficients[slots], starts = own, factor, starts + length
        return targets, coefficients, offsets

    def _coefficients(self, rows: Rows) -> list[Array]:
        """The constant, and then each atom's factor: for all rows at once, or for each."""

        def count_of(variable: str) -> Array:
            return self._sums[self._owners[variable]].cardinality(rows)

        numbers = [evaluate(formula, count_of) for formula in self._formulas]
        for number in filter(np.ndim, numbers):
            if (row := first_true(~(abs(number) <= MAX_PSL_NUMBER))) is not None:
                text_of = self._matcher.database.constants.text_of
                names = sorted(Table(rows).variables)
                binding = ", ".join(f"{name[1:]} = '{text_of(rows[name][row])}'" for name in names)
                cause = f"a coefficient is larger than {MAX_PSL_NUMBER:g}"
                if np.isnan(number[row]):
                    cause = "a coefficient divides by zero (for an empty sum, try @Max[1, |X|])"
                raise self._source.error(cause + (f" where {binding}" if binding else ""))
        return numbers
