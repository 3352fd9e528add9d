"""The order in which release 0.1.0 gave the rows of a join of three or more tables.

A checkpoint or a saved partition is tied to the order of the ground rules, and that release's order
came from the sizes of its intermediate results. So this makes those results again, which can take
much time and memory. It runs only to open such a file, and what it returns may never change.
"""

import math
from collections.abc import Sequence

import numpy as np

from vertexadmm.extend import Array

from ..data.index import Index
from .joins import TooLarge
from .rows import Rows
from .tables import Filter, Table, paired, reduced

_SMALL_ROWS, _SMALL_GROWTH = 1_000_000, 8
_BYTES_PER_COLUMN = 8


def joined_as_released(tables: Sequence[Table], conditions: Sequence[Filter], room: int) -> Table:
    tables = sorted(tables, key=len)
    small = max(_SMALL_ROWS, _SMALL_GROWTH * len(tables[-1]))

    def step(rows: Rows, table: Table) -> Rows:
        outer, inner = Table(rows), table
        if outer.variables & inner.variables and len(inner) >= len(outer):
            outer, inner = inner, outer
        partners = inner.partners(outer.rows)
        if (needed := partners.total * _BYTES_PER_COLUMN * len({*rows, *table.rows})) > room:
            raise TooLarge(partners.total, needed)
        return Table(paired(outer.rows, inner, partners.all())).filtered(conditions).rows

    def extended(rows: Rows, waiting: list[Table]) -> list[Rows]:
        while waiting:
            table = min(_candidates(rows, waiting), key=lambda table: _growth(rows, table))
            if len(rows) * _growth(rows, table) > small:
                return extended_with_care(rows, waiting)
            rows, waiting = step(rows, table), _without(waiting, table)
        return [rows]

    def extended_with_care(rows: Rows, waiting: list[Table]) -> list[Rows]:
        first, *rest = reduced([Table(rows), *waiting])
        rows, waiting = first.rows, [Table(table.rows) for table in rest]
        candidates = _candidates(rows, waiting)
        partners = np.array([table.partners(rows).counts for table in candidates])
        totals = partners.sum(axis=1)
        choices = np.full(len(rows), totals.argmin())
        if 2 * partners.min(axis=0).sum() < totals.min():
            choices = partners.argmin(axis=0)
        pieces = []
        for choice in np.flatnonzero(np.bincount(choices)).tolist() or [0]:
            table = candidates[choice]
            pieces += extended(step(rows.where(choices == choice), table), _without(waiting, table))
        return pieces

    first = min(tables, key=lambda table: not table.variables)
    pieces = extended(first.rows, _without(tables, first))
    return Table(Rows.concatenate(pieces, pieces[0].between(0, 0)))


def summed_as_released(values: Array, sums: Index) -> Array:
    """Each group's sum, rounded as polars rounds it."""
    import polars as pl

    summands = pl.DataFrame({"sum": sums.groups, "value": values})
    lists = summands.group_by("sum", maintain_order=True).agg("value")
    return lists["value"].list.sum().to_numpy()


def _without(tables: list[Table], table: Table) -> list[Table]:
    return [other for other in tables if other is not table]


def _candidates(rows: Rows, tables: list[Table]) -> list[Table]:
    return [t for t in tables if t.variables & set(rows) or len(t) <= 1] or tables[:1]


def _growth(rows: Rows, table: Table) -> float:
    shared = table.shared(set(rows))
    if len(shared) == len(table.variables):
        return min(len(table), 1)
    if not shared:
        return len(table)
    return min(table.fan_out(shared), len(table)) if table.fan_out else math.inf
