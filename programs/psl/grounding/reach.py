"""Find the listed atoms that share a ground rule with an atom that has changed.

Grounding a rule over just these gives every ground rule that the change touches. It may give others
too, but then the same ones before the change and after it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from vertexadmm.extend import Array

from ..data.database import Database
from ..data.index import Partners
from ..data.relation import Atoms, Relation
from ..language.coefficients import Cardinality, parts
from ..language.rules import Atom, Clause, Constant, Linear, Rule, Variable
from .rows import Rows, column_of
from .substitutions import Matcher, Narrowing


def reach(
    rule: Rule, changed: Mapping[str, Atoms], databases: Sequence[Database], most: int
) -> list[Narrowing] | None:
    """One for each database. None if it is all of the rule, or over `most` rows in some step."""
    if any(_changes_everything(rule, name, databases) for name in rule.predicates & changed.keys()):
        return None
    joined = rule.body.joined if isinstance(rule.body, Clause) else rule.body.atoms
    ordinary = {name for atom in joined for name in atom.variables}
    matcher = Matcher(databases[-1], rule, 0)
    found: list[list[list[Array]]] = [[[np.empty(0, int)] for _ in databases] for _ in joined]
    for seed in dict.fromkeys(rule.body.literals):
        if not (isinstance(seed, Atom) and seed.predicate in changed):
            continue
        rows = _bindings(matcher, seed, changed[seed.predicate], ordinary)
        waiting = list(range(len(joined)))
        while waiting and len(rows):
            bound = {name for name in ordinary if column_of(name) in set(rows)}
            # Only atoms that are tied to the rows are tried, since each try may build an index.
            candidates = [p for p in waiting if joined[p].variables <= bound][:1] or (
                [p for p in waiting if joined[p].variables & bound] or waiting
            )
            options = {p: _partners(matcher, rows, joined[p], databases) for p in candidates}
            place = min(options, key=lambda p: sum(own.total for own in options[p].values()))
            if max(own.total for own in options[place].values()) > most:
                return None
            atom, pairs = joined[place], {r: own.all() for r, own in options[place].items()}
            for members, database in zip(found[place], databases, strict=True):
                members.append(pairs[database.relations[atom.predicate]][1])
            waiting.remove(place)
            rows = _extended(rows, atom, pairs) if waiting else rows
    return [
        {(p, atom): np.unique(np.concatenate(found[p][k])) for p, atom in enumerate(joined)}
        for k in range(len(databases))
    ]


def _changes_everything(rule: Rule, name: str, databases: Sequence[Database]) -> bool:
    """A predicate opens or closes; or its constants change, and a closed sum counts them all."""
    old, new = (database.relations[name] for database in databases)
    if old.is_open != new.is_open:
        return True
    if not isinstance(body := rule.body, Linear) or old.atoms.columns is new.atoms.columns:
        return False
    formulas = (body.constant, *(factor for factor, _ in body.terms))
    counted = {p.variable for f in formulas for p in parts(f) if isinstance(p, Cardinality)}
    return not new.is_open and any(
        a.predicate == name and counted & {*a.summed} for a in body.atoms
    )


def _bindings(matcher: Matcher, atom: Atom, atoms: Atoms, ordinary: set[str]) -> Rows:
    """The ordinary variables' constants in those of the atoms that have the atom's constants."""
    fits, columns = np.ones(atoms.size, bool), {}
    for position, (term, codes) in enumerate(zip(atom.arguments, atoms.columns, strict=True)):
        if isinstance(term, Constant):
            fits &= codes == matcher.argument(Rows(1), atom, position)
        elif term.name in ordinary:
            columns[column_of(term.name)] = codes
    return _distinct(Rows(atoms.size, columns).where(fits))


def _partners(
    matcher: Matcher, rows: Rows, atom: Atom, databases: Sequence[Database]
) -> dict[Relation, Partners]:
    """In each version of its relation, the atoms that agree with each row."""
    known = tuple(
        position
        for position, term in enumerate(atom.arguments)
        if isinstance(term, Constant) or column_of(term.name) in set(rows)
    )
    keys = [matcher.argument(rows, atom, position) for position in known]
    relations = dict.fromkeys(database.relations[atom.predicate] for database in databases)
    return {r: Partners(r.index(known), r.index(known).find(keys, len(rows))) for r in relations}


def _extended(rows: Rows, atom: Atom, pairs: Mapping[Relation, tuple[Array, Array]]) -> Rows:
    """The rows' join with the atom, in any version of its relation."""
    positions = {
        column_of(term.name): position
        for position, term in enumerate(atom.arguments)
        if isinstance(term, Variable) and not term.summed
    }
    pieces = [
        rows.take(owners).beside(
            Rows(len(owners), {n: relation.atoms.columns[p][members] for n, p in positions.items()})
        )
        for relation, (owners, members) in pairs.items()
    ]
    return _distinct(Rows.concatenate(pieces, pieces[0].between(0, 0)))


def _distinct(rows: Rows) -> Rows:
    return rows.take(rows.grouped(list(rows)).first_rows())
