"""Find a rule's substitutions by joining its atoms.

A frame of substitutions has a column "?X" for each variable X, and for the atom at place `p` in
the rule the columns "value p" and "target p".
"""

import operator
from collections.abc import Iterable, Sequence

import polars as pl

from .database import Database
from .relation import TARGET, VALUE
from .rules import Atom, Condition, Constant, Source, Term

_OPERATORS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">=": operator.ge}


def value_of(place: int) -> str:
    return f"{VALUE} {place}"


def target_of(place: int) -> str:
    return f"{TARGET} {place}"


def variables_in(frame: pl.DataFrame) -> list[str]:
    return [name for name in frame.columns if name.startswith("?")]


class Matcher:
    """Matches the atoms of one rule against the database."""

    def __init__(self, database: Database, source: Source) -> None:
        self._database, self._source = database, source

    def listed(self, atom: Atom, place: int) -> pl.DataFrame:
        """The listed atoms that fit `atom`'s constants and repeated variables."""
        columns: dict[str, pl.Expr] = {}
        tests = []
        for position, term in enumerate(atom.arguments):
            argument = pl.col(str(position))
            if isinstance(term, Constant):
                tests.append(argument == self.term(term))
            elif f"?{term.name}" in columns:
                tests.append(argument == columns[f"?{term.name}"])
            elif not term.summed:
                columns[f"?{term.name}"] = argument
        columns |= {value_of(place): pl.col(VALUE), target_of(place): pl.col(TARGET)}
        atoms = self._database.relations[atom.predicate].atoms
        return (atoms.filter(tests) if tests else atoms).select(**columns)

    def arguments(self, substitutions: pl.DataFrame, atom: Atom) -> pl.DataFrame:
        """The atom's constants under each substitution."""
        terms = {
            str(position): self.term(term).cast(self._database.dtype)
            for position, term in enumerate(atom.arguments)
        }
        return substitutions.with_columns(**terms).select(list(terms))

    def look_up(self, substitutions: pl.DataFrame, atom: Atom, place: int) -> pl.DataFrame:
        """Add the columns of an atom whose variables are all bound; null where it is unlisted."""
        relation = self._database.relations[atom.predicate]
        found = relation.look_up(self.arguments(substitutions, atom))
        return substitutions.hstack(
            found.rename({VALUE: value_of(place), TARGET: target_of(place)})
        )

    def join(self, tables: Sequence[pl.DataFrame], conditions: Iterable[Condition]) -> pl.DataFrame:
        """Join on shared variables, applying each condition as soon as it can be."""
        waiting, pending = sorted(tables, key=len), list(conditions)
        # Starting from an atom without variables would make the next join a blind one.
        joined = waiting.pop(min(range(len(waiting)), key=lambda k: not variables_in(waiting[k])))
        while True:
            bound = set(variables_in(joined))
            for condition in [c for c in pending if {f"?{v}" for v in c.variables} <= bound]:
                pending.remove(condition)
                compare = _OPERATORS[condition.operator]
                joined = joined.filter(
                    compare(self.term(condition.left), self.term(condition.right))
                )
            if not waiting:
                return joined
            table = waiting.pop(_cheapest(waiting, bound))
            if shared := [name for name in variables_in(table) if name in bound]:
                # Keeping the larger side's order lets polars hash the smaller.
                small, large = sorted((joined, table), key=len)
                joined = large.join(small, on=shared, maintain_order="left_right")
            else:
                joined = joined.join(table, how="cross", maintain_order="left_right")

    def term(self, term: Term) -> pl.Expr:
        if not isinstance(term, Constant):
            return pl.col(f"?{term.name}")
        constant = self._database.constant(term.text)
        if constant is None:
            raise self._source.error(f"{term} is no integer, which runtime.db.intids requires")
        return pl.lit(constant)


def _cheapest(tables: list[pl.DataFrame], bound: set[str]) -> int:
    """The table that should multiply the substitutions least: its rows for each key."""

    def is_connected(table: pl.DataFrame) -> bool:
        return bool(bound.intersection(variables_in(table))) or len(table) <= 1

    def growth(place: int) -> float:
        table = tables[place]
        shared = [name for name in variables_in(table) if name in bound]
        if len(shared) == len(variables_in(table)):
            return 0.0
        return len(table) / max(table.select(shared).n_unique() if shared else 1, 1)

    candidates = [place for place, table in enumerate(tables) if is_connected(table)] or [0]
    return candidates[0] if len(candidates) == 1 else min(candidates, key=growth)
