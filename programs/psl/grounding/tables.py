"""What a join is made of: tables of substitutions, and filters."""

import functools
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from vertexadmm.extend import Array

from ..data.index import Index, Partners
from .rows import Rows


class Filter(NamedTuple):
    """Keeps some rows, as soon as they have the columns that it needs. It may add others."""

    needs: frozenset[str]
    apply: Callable[[Rows], Rows]
    gives: frozenset[str] = frozenset()


class Table:
    """Rows that hold each binding of their variables once.

    Tables of the same listed atoms share `indexes`, in which a variable is known by its position.
    """

    def __init__(
        self,
        rows: Rows,
        positions: Mapping[str, int] | None = None,
        indexes: dict[tuple[object, ...], Index] | None = None,
        fan_out: Callable[[Sequence[str]], int] | None = None,
    ) -> None:
        self.rows, self._indexes = rows, {} if indexes is None else indexes
        names = (name for name in rows if name.startswith("?"))
        self._positions = positions or {name: place for place, name in enumerate(names)}
        self.variables = frozenset(self._positions)
        #: At least the largest number of rows that agree in these variables, if that is known.
        self.fan_out = fan_out

    def __len__(self) -> int:
        return len(self.rows)

    def shared(self, names: Collection[str]) -> list[str]:
        return [name for name in self._positions if name in names]

    def index(self, variables: Sequence[str]) -> Index:
        key = tuple(self._positions[name] for name in variables)
        if key not in self._indexes:
            self._indexes[key] = self.rows.grouped(variables)
        return self._indexes[key]

    def partners(self, rows: Rows) -> Partners:
        """The rows of this table that each of the others joins with."""
        shared = self.shared(set(rows))
        index = self.index(shared)
        return Partners(index, rows.groups_in(index, shared))

    def as_filter(self) -> Filter:
        """Joining it to rows that have all its variables."""
        variables = list(self._positions)

        def apply(rows: Rows) -> Rows:
            found = rows.groups_in(self.index(variables), variables)
            return rows.beside(self.rows.take(found)).where(found >= 0)

        return Filter(self.variables, apply, frozenset(self.rows))

    def narrowed(self, rows: Rows) -> "Table":
        """The table with only these of its rows."""
        return self if len(rows) == len(self) else Table(rows, self._positions, None, self.fan_out)

    def filtered(self, filters: Sequence[Filter]) -> "Table":
        """After those filters that need no other table."""
        rows = self.rows
        for test in filters:
            if test.needs <= self.variables:
                rows = test.apply(rows)
        return self.narrowed(rows)

    def semi_joined(self, other: "Table") -> "Table":
        """Without the rows that have no partner in the other."""
        shared = other.shared(self.variables)
        return self.narrowed(self.rows.where(self.rows.groups_in(other.index(shared), shared) >= 0))

    def with_alias(self, name: str, variable: str) -> "Table":
        rows = self.rows.beside(self.rows.renamed({name: variable}))
        positions = {**self._positions, name: self._positions[variable]}
        return Table(rows, positions, self._indexes, self.fan_out)


def paired(rows: Rows, table: Table, pairs: tuple[Array, Array]) -> Rows:
    return rows.take(pairs[0]).beside(table.rows.take(pairs[1]))


def columns_like(tables: Sequence[Table]) -> Rows:
    """No rows, with the columns of the tables' join."""
    return functools.reduce(Rows.beside, (table.rows.between(0, 0) for table in tables))


def reduced(tables: Sequence[Table]) -> list[Table]:
    """Drop rows that lack a partner in some other table. For a chain, all that remain are used."""
    tables = list(tables)
    for _ in range(len(tables) - 2):
        before = sum(map(len, tables))
        for one, other in itertools.permutations(range(len(tables)), 2):
            if tables[one].variables & tables[other].variables:
                tables[one] = tables[one].semi_joined(tables[other])
        if sum(map(len, tables)) == before:
            break
    return tables if all(tables) else [t.narrowed(t.rows.between(0, 0)) for t in tables]
