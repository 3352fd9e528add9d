"""Join tables of substitutions, in pieces of bounded size and on all cores.

Each piece goes through all the steps of the plan before the next is made, so memory follows the
result and not the steps on the way. Where several tables bind the same variables, each row goes on
through the one that multiplies it least, as in Generic Join (Ngo, Ré and Rudra, 2013). That keeps a
cycle of atoms from blowing up at a hub.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from vertexadmm.extend import INDEX_LIMIT

from ...limits import MAX_PSL_SUBSTITUTIONS
from ..threads import in_order
from .planning import Step, planned
from .rows import Rows
from .tables import Filter, Table, paired

Outcome = TypeVar("Outcome")

# Large enough to hide the cost of calling numpy, and small enough to stay in the cache.
_PIECE_ROWS = 1 << 16
# A thread takes about so many pieces through each step at a time.
_PIECES_PER_TASK = 2


class TooLarge(Exception):
    """`needed_bytes` is 0 if it is the time that is too long."""

    def __init__(self, rows: float, needed_bytes: float) -> None:
        self.rows, self.needed_bytes = rows, needed_bytes


class Join:
    """Raises TooLarge past `room` bytes, at `bytes_per_row` for each row of the result.

    The order of the rows depends on the tables alone, and not on the threads.
    """

    def __init__(
        self, tables: Sequence[Table], filters: Sequence[Filter], room: int, bytes_per_row: int
    ) -> None:
        self._plan = plan = planned(tables, filters)
        self._most_rows = min(room / bytes_per_row, INDEX_LIMIT)
        self._bytes_per_row, self._made, self._is_stopped = bytes_per_row, 0, False
        if plan.sample:
            self._check_fits(plan.rows)
        if plan.work > MAX_PSL_SUBSTITUTIONS:
            raise TooLarge(plan.work, 0)

    def map(self, function: Callable[[Rows], Outcome]) -> Iterator[Outcome]:
        """`function` of each piece of the result, which is called in the threads."""
        plan = self._plan
        ((table,), filters), *steps = plan.steps
        share = _PIECES_PER_TASK * _PIECE_ROWS * len(plan.steps) / max(plan.work, 1)
        length = min(int(share * len(table)) + 1, _PIECE_ROWS)

        def task(first: int) -> list[Outcome]:
            rows = table.rows.between(first, first + length)
            return [function(piece) for piece in self._pieces(rows, filters, steps)]

        try:
            for outcomes in in_order(task, range(0, len(table), length), plan.work):
                yield from outcomes
        finally:
            self._is_stopped = True

    def whole(self, like: Rows) -> Rows:
        """The result in one piece, with the columns of `like`."""
        return Rows.concatenate(list(self.map(lambda piece: piece.fetched(like))), like)

    def _pieces(
        self, rows: Rows, filters: Sequence[Filter], steps: Sequence[Step]
    ) -> Iterator[Rows]:
        for test in filters:
            rows = test.apply(rows)
        if not len(rows) or self._is_stopped:
            return
        if not steps:
            self._made += len(rows)
            self._check_fits(self._made)
            yield rows
            return
        tables, later = steps[0]
        for table, piece in _extended(rows, tables):
            checks = [other.as_filter() for other in tables if other is not table]
            yield from self._pieces(piece, [*checks, *later], steps[1:])

    def _check_fits(self, rows: float) -> None:
        if rows > self._most_rows:
            raise TooLarge(rows, rows * self._bytes_per_row)


def _extended(rows: Rows, tables: Sequence[Table]) -> Iterator[tuple[Table, Rows]]:
    """Pieces of the rows' join with one of the tables, each with that table."""
    options = {table: table.partners(rows) for table in tables}
    best = min(options, key=lambda table: options[table].total)
    shares = [(best, rows, options[best])]
    if len(tables) > 1:
        counts = [partners.counts for partners in options.values()]
        if 2 * functools.reduce(np.minimum, counts).sum() < options[best].total:
            choices = np.argmin(counts, axis=0)
            parts = [(t, rows.where(choices == choice)) for choice, t in enumerate(tables)]
            shares = [(table, part, table.partners(part)) for table, part in parts]
    for table, part, partners in shares:
        pieces = -(-partners.total // _PIECE_ROWS)
        for piece in range(pieces):
            first, stop = (partners.total * k // pieces for k in (piece, piece + 1))
            yield table, paired(part, table, partners.between(first, stop))
