"""Ground rules over a database, into the terms of a `HingeProblem`."""

import logging

import numpy as np
import polars as pl

from vertexadmm.admm import HingeProblem
from vertexadmm.admm.problem import KindName
from vertexadmm.arrays import Array
from vertexadmm.errors import located

from .database import Database
from .relation import atom_text
from .rules import Clause, Linear, Rule
from .substitutions import Matcher, target_of, value_of, variables_in

_log = logging.getLogger("vertexadmm")
# As in PSL, an observation this close to satisfying a clause does satisfy it.
_NEARLY = 1e-4 * (1 + 1e-9)


def ground(rules: list[Rule], database: Database) -> HingeProblem:
    problem = HingeProblem(database.target_count)
    for rule in rules:
        grounder = _RuleGrounder(rule, database, problem)
        if isinstance(rule.body, Clause):
            grounder.add_clause(rule.body)
        else:
            grounder.add_linear(rule.body)
    return problem


class _RuleGrounder:
    def __init__(self, rule: Rule, database: Database, problem: HingeProblem) -> None:
        self._rule, self._database, self._problem = rule, database, problem
        self._matcher = Matcher(database, rule.source)
        self._open = [
            place
            for place, atom in enumerate(rule.body.atoms)
            if database.relations[atom.predicate].is_open
        ]

    def add_clause(self, clause: Clause) -> None:
        """The distance is 1 - sum(1 - joined atom) - sum(looked-up atom)."""
        tables = [
            _without(self._matcher.listed(atom, place), _observed(place) <= _NEARLY)
            for place, atom in enumerate(clause.joined)
        ]
        rows = self._matcher.join(tables, clause.conditions)
        for place, atom in enumerate(clause.looked_up, len(clause.joined)):
            rows = self._matcher.look_up(rows, atom, place)
            rows = _without(rows, _observed(place) >= 1 - _NEARLY)
        self._check_targets_exist(clause, rows)

        signs = [1.0] * len(clause.joined) + [-1.0] * len(clause.looked_up)
        observed = (sign * pl.col(value_of(p)).fill_null(0.0) for p, sign in enumerate(signs))
        constants = rows.select(sum(observed, start=pl.lit(1.0 - len(clause.joined)))).to_series()
        targets = np.empty((len(rows), len(self._open)), np.int32)
        for column, place in enumerate(self._open):
            targets[:, column] = rows[target_of(place)].fill_null(-1).to_numpy()
        coefficients = np.array([signs[place] for place in self._open])
        self._add(targets, coefficients, constants.to_numpy(), None, equality=False)

    def add_linear(self, linear: Linear) -> None:
        tables = []
        for place, atom in enumerate(linear.atoms):
            table = self._matcher.listed(atom, place)
            tables.append(_summed(table, place) if atom.summed else table)
        rows = self._matcher.join(tables, linear.conditions)

        observed = (factor * pl.col(value_of(p)) for p, (factor, _) in enumerate(linear.terms))
        constants = rows.select(sum(observed, start=pl.lit(linear.constant))).to_series()
        pieces = [rows[target_of(place)] for place in self._open]
        lengths = [
            piece.list.len().to_numpy() if piece.dtype == pl.List else np.ones(len(rows), np.uint32)
            for piece in pieces
        ]
        offsets = np.zeros(len(rows) + 1, np.int64)
        offsets[1:] = np.cumsum(sum(lengths, np.zeros(len(rows), np.int64)))
        targets, coefficients = np.empty(offsets[-1], np.int32), np.empty(offsets[-1])
        starts = offsets[:-1].copy()
        for place, piece, length in zip(self._open, pieces, lengths, strict=True):
            flat = piece.explode().drop_nulls() if piece.dtype == pl.List else piece
            shifts = starts - (np.cumsum(length, dtype=np.int64) - length)
            slots = np.arange(len(flat)) + np.repeat(shifts, length)
            targets[slots], coefficients[slots] = flat.to_numpy(), linear.terms[place][0]
            starts += length
        self._add(targets, coefficients, constants.to_numpy(), offsets, linear.equality)

    def _add(
        self,
        targets: Array,
        coefficients: Array,
        constants: Array,
        offsets: Array | None,
        equality: bool,
    ) -> None:
        """Add the ground rules that hold a target. `targets` has -1 for an observation."""
        rule = self._rule
        if targets.min(initial=0) < 0 or not targets.size:
            targets, coefficients, constants, offsets = self._drop_observed(
                targets, coefficients, constants, offsets, equality
            )
        if rule.weight is None:
            kind: KindName = "equality" if equality else "inequality"
            self._problem.add(kind, targets, coefficients, constants, offsets=offsets)
        else:
            kind = "squared_hinge" if rule.squared else "hinge"
            self._problem.add(
                kind, targets, coefficients, constants, weights=rule.weight, offsets=offsets
            )
            if equality:
                self._problem.add(
                    kind, targets, -coefficients, -constants, weights=rule.weight, offsets=offsets
                )
        if not self._open:
            self._warn("no predicate here has targets, so it has no effect")

    def _drop_observed(
        self,
        targets: Array,
        coefficients: Array,
        constants: Array,
        offsets: Array | None,
        equality: bool,
    ) -> tuple[Array, Array, Array, Array | None]:
        if offsets is None:
            kept = (targets >= 0).any(axis=1)
            targets = targets[kept]
        else:
            lengths = np.diff(np.concatenate([[0], np.cumsum(targets >= 0)])[offsets])
            kept = lengths > 0
            offsets = np.concatenate([[0], np.cumsum(lengths[kept])])
            targets, coefficients = targets[targets >= 0], coefficients[targets >= 0]
        if self._rule.weight is None:
            excess = constants[~kept]
            if broken := np.count_nonzero((abs(excess) if equality else excess) > _NEARLY):
                self._warn(f"the observations alone break {broken} hard ground rules, left out")
        return targets, coefficients, constants[kept], offsets

    def _check_targets_exist(self, clause: Clause, rows: pl.DataFrame) -> None:
        for place in self._open:
            if not rows[target_of(place)].has_nulls():
                continue
            atom, missing = clause.atoms[place], rows.filter(pl.col(target_of(place)).is_null())
            # A clause that holds one atom with both signs is true, and needs no other.
            for joined in clause.joined:
                for other in clause.looked_up:
                    if joined.predicate == other.predicate and len(missing):
                        a, b = (self._matcher.arguments(missing, x) for x in (joined, other))
                        differ = [x != y for x, y in zip(a, b, strict=True)]
                        missing = missing.filter(pl.any_horizontal(differ))
            if len(missing):
                absent = self._matcher.arguments(missing, atom).unique(maintain_order=True)
                more = f" (and {len(absent) - 1:,} more)" if len(absent) > 1 else ""
                raise self._rule.source.error(
                    f"missing target {atom_text(atom.predicate, absent.row(0))}{more}: "
                    "list it among the targets or observations, or restrict the body"
                )

    def _warn(self, cause: str) -> None:
        source = self._rule.source
        _log.warning("%s", located(source.describe(cause), source.file, source.line))


def _observed(place: int) -> pl.Expr:
    """An observation's value; null for a target or an unlisted atom."""
    return pl.when(pl.col(target_of(place)) < 0).then(pl.col(value_of(place)))


def _without(rows: pl.DataFrame, test: pl.Expr) -> pl.DataFrame:
    dropped = rows.select(test.fill_null(False)).to_series()
    return rows.filter(~dropped) if dropped.any() else rows


def _summed(table: pl.DataFrame, place: int) -> pl.DataFrame:
    """A row for each binding of the ordinary variables: the observed total, and all targets."""
    keys = variables_in(table)
    groups = table.group_by(keys or pl.lit(0).alias(f"all {place}"), maintain_order=True)
    # Grouping nothing by a constant gives one empty group, which is no binding.
    lists = groups.agg(value_of(place), target_of(place)).head(len(table))
    # Summed list by list: a threaded sum would round differently from run to run.
    return lists.with_columns(pl.col(value_of(place)).list.sum())
