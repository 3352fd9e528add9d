"""Choose the order in which a join binds its variables.

A simple order is taken if it is cheap, as the tables' largest groups or else a sample show.
Otherwise a beam search runs orders on samples, filters included, and takes the one that makes the
fewest rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vertexadmm.extend import Array

from .rows import Rows
from .tables import Filter, Table, paired, reduced

# A join of at most so many rows is quicker to run than to plan.
_CHEAP_ROWS = 1 << 19
_SAMPLE_ROWS = 1 << 11
# From so much work on, a rule may be refused, and it repays a larger sample.
_COSTLY_ROWS, _LARGE_SAMPLE_ROWS = 1 << 27, 1 << 17
# The search keeps this many orders, and tries this many steps from each, divided by the atoms.
_BEAM_TIMES_ATOMS = 40
# Semi-joins are tried if an order makes this many times the rows of its tables and its result.
_WASTE = 16


class Step(NamedTuple):
    #: They bind the same further variables. A row is extended through one, and must be in the rest.
    tables: Sequence[Table]
    filters: Sequence[Filter]


class Plan(NamedTuple):
    """The steps so far, what is left for later ones, and the size of their work."""

    steps: tuple[Step, ...]
    columns: frozenset[str]
    waiting: tuple[Table, ...]
    filters: tuple[Filter, ...]
    #: Of the last step's result, and of all steps before their filters: bounds, or estimates.
    rows: float = 1.0
    work: float = 0.0
    #: An even sample of the last step's result, if the sizes are estimates.
    sample: Rows | None = None

    def then(self, table: Table) -> "Plan":
        """With a step through the table, and every filter that then applies."""
        new, columns = table.variables - self.columns, self.columns | frozenset(table.rows)
        rivals = [t for t in self.waiting if t is table or self._is_rival(t, new)]
        others = [t for t in self.waiting if t not in rivals]
        columns = columns.union(*(rival.rows for rival in rivals))
        checked = [t.as_filter() for t in others if t.variables <= columns]
        waiting = tuple(t for t in others if not t.variables <= columns)
        due: list[Filter] = []
        later = [*self.filters, *checked]
        while ready := [test for test in later if test.needs <= columns]:
            due, later = due + ready, [test for test in later if not test.needs <= columns]
            columns = columns.union(*(test.gives for test in ready))
        steps = (*self.steps, Step(rivals, due))
        return Plan(steps, columns, waiting, tuple(later), self.rows, self.work)

    def candidates(self) -> list[Table]:
        """A table that shares no variable waits until there is no other."""
        connected = [t for t in self.waiting if t.variables & self.columns or len(t) <= 1]
        return connected if connected and self.steps else list(self.waiting)

    def _is_rival(self, table: Table, new: frozenset[str]) -> bool:
        return bool(self.steps) and table.variables - self.columns == new


def planned(tables: Sequence[Table], filters: Sequence[Filter]) -> Plan:
    tables = sorted(tables, key=len)
    if len(tables) == 2:
        tables = _outer_and_inner(*tables)
    plan = _simple(tables, filters)
    if plan.work <= _CHEAP_ROWS or len(tables) == 1:
        return plan
    if (plan := _sampled(plan, tables, filters, _SAMPLE_ROWS)).work <= _CHEAP_ROWS:
        return plan
    if len(tables) > 2:
        plan = _searched(tables, filters)
        if plan.work > _WASTE * (sum(map(len, tables)) + plan.rows):
            plan = _searched(tables := sorted(reduced(tables), key=len), filters)
    return _sampled(plan, tables, filters, _LARGE_SAMPLE_ROWS) if plan.work > _COSTLY_ROWS else plan


def _outer_and_inner(small: Table, large: Table) -> list[Table]:
    """Either order of two tables costs their sizes and their result, so theirs is fixed.

    Stored files depend on it. The larger is outside, less the rows that cannot matter.
    """
    if not small.variables & large.variables:
        return [small, large]
    if len(large) > _SAMPLE_ROWS + _WASTE * len(small):
        partners = large.partners(small.rows)
        if _WASTE * partners.total < len(large):
            rows = np.sort(partners.all()[1])
            large = large.narrowed(large.rows.take(rows[np.diff(rows, prepend=-1) > 0]))
    return [large, small]


def _unstarted(tables: Sequence[Table], filters: Sequence[Filter]) -> Plan:
    return Plan((), frozenset(), tuple(tables), tuple(filters), sample=Rows(1))


def _simple(tables: Sequence[Table], filters: Sequence[Filter]) -> Plan:
    """From the first table on, always to that whose largest group is the smallest."""
    plan = _unstarted(tables, filters).then(tables[0])
    rows = work = float(len(tables[0]))
    while plan.waiting:
        growths = {t: t.index(t.shared(plan.columns)).largest for t in plan.candidates()}
        table = min(growths, key=growths.__getitem__)
        plan, rows = plan.then(table), rows * growths[table]
        work += rows
    return plan._replace(rows=rows, work=work)


def _sampled(plan: Plan, tables: Sequence[Table], filters: Sequence[Filter], draws: int) -> Plan:
    """The same order, with sizes from samples of `draws` rows."""
    sampled = _unstarted(tables, filters)
    for step in plan.steps:
        sampled = _measured(sampled, step.tables[0], draws)
    return sampled


def _searched(tables: Sequence[Table], filters: Sequence[Filter]) -> Plan:
    beam, best = [_unstarted(tables, filters)], None
    width = max(_BEAM_TIMES_ATOMS // len(tables), 1)
    while beam:
        cheapest: dict[frozenset[str], Plan] = {}
        # Each row of a step is work for the next one too.
        for plan in sorted(beam, key=lambda plan: plan.work + plan.rows):
            if not plan.waiting and (best is None or plan.work < best.work):
                best = plan
            elif plan.waiting:
                cheapest.setdefault(plan.columns, plan)
        promising = [plan for plan in cheapest.values() if best is None or plan.work < best.work]
        beam = [
            _measured(plan, t, _SAMPLE_ROWS)
            for plan in promising[:width]
            for t in _choices(plan)[:width]
        ]
    assert best
    return best


def _choices(plan: Plan) -> list[Table]:
    """The tables to go on with, least fan-out first. Of rivals, one stands for all."""
    tables = sorted(plan.candidates(), key=lambda table: _mean_fan_out(table, plan))
    firsts = {table.variables - plan.columns: table for table in reversed(tables)}
    return [t for t in tables if not plan.steps or firsts[t.variables - plan.columns] is t]


def _mean_fan_out(table: Table, plan: Plan) -> float:
    shared = table.shared(plan.columns)
    return len(table) / (max(table.index(shared).count, 1) if shared else 1)


def _measured(plan: Plan, table: Table, draws: int) -> Plan:
    """`plan.then(table)`, with sizes from a sample, and its strictest filters first."""
    assert plan.sample is not None
    longer, rows = plan.then(table), plan.sample
    tables, filters = longer.steps[-1]
    if not len(rows):  # a few rows may have escaped the sample
        size = plan.rows * min(_mean_fan_out(own, plan) for own in tables)
        return longer._replace(rows=size, work=plan.work + plan.rows + size, sample=rows)

    if plan.steps:
        counts = np.array([t.partners(rows).counts for t in tables])
        total, pieces = int(counts.min(axis=0).sum()), []
        for choice, own in enumerate(tables):
            chosen = rows.where(counts.argmin(axis=0) == choice)
            partners = own.partners(chosen)
            drawn = _drawn(partners.total, draws * partners.total // max(total, 1) + 1)
            pieces.append(paired(chosen, own, partners.at(drawn)))
    else:
        total, pieces = len(table), [table.rows.take(_drawn(len(table), draws))]
    size, drawn_count = plan.rows * total / len(rows), max(sum(map(len, pieces)), 1)
    for own in tables if len(tables) > 1 else ():
        pieces = [own.as_filter().apply(piece) for piece in pieces]
    rows = Rows.concatenate(pieces, pieces[0].between(0, 0)) if len(pieces) > 1 else pieces[0]

    ordered, waiting, work = [], list(filters), plan.work + plan.rows * len(tables) + size
    while waiting:
        results = {test: test.apply(rows) for test in waiting if test.needs <= set(rows)}
        strictest = min(results, key=lambda test: len(results[test]))
        work += size * len(rows) / drawn_count
        rows = results[strictest]
        ordered.append(strictest)
        waiting.remove(strictest)
    # If no row is left, the rows that a drawn one stood for may still hold a few that pass.
    unseen = min(max(size / drawn_count, plan.rows / len(plan.sample), 1) - 1, draws)
    return longer._replace(
        steps=(*plan.steps, Step(tables, ordered)),
        rows=size * len(rows) / drawn_count if len(rows) else unseen,
        work=work,
        sample=rows,
    )


def _drawn(total: int, count: int) -> Array:
    """About `count` numbers below `total`, spread by the golden ratio, which follows no period."""
    if total <= count:
        return np.arange(total)
    return np.sort((np.arange(1, count + 1) * 0.6180339887498949 % 1 * total).astype(np.int64))
