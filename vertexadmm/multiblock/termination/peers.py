"""Combine what workers find in their own parts of a problem.

A worker audits its own blocks, and has the rows that those touch. A row that several workers have
is *owned* by one of them, and each lists the rows that it owns first.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...engine.runtime.batch import Batch


class Routes(NamedTuple):
    """For each peer: the items to send it, and the places of those that it sends."""

    sent: list[Array]
    received: list[Array]


class Peers:
    """Those of a process that has the whole problem: none."""

    #: Picks the rows that are owned here.
    own_rows = slice(None)

    def largest(self, *values: float) -> list[float]:
        """Each over all workers. It is NaN if any is."""
        return list(values)

    def total(self, *values: float) -> list[float]:
        return list(values)

    def row_sums(self, *shares: Array) -> list[Array]:
        """The sums of the owned rows, given this worker's share of each row that it has."""
        return list(shares)


class OtherWorkers(Peers):
    """`shared` leads from the rows that a worker has but does not own to their owners."""

    def __init__(self, shard: Batch, own_rows: int, shared: Routes) -> None:
        self._shard, self.own_rows, self._shared = shard, slice(own_rows), shared

    def largest(self, *values: float) -> list[float]:
        return list(self._shard.total(np.array(values, float), "max").tolist())

    def total(self, *values: float) -> list[float]:
        return list(self._shard.total(np.array(values, float)).tolist())

    def row_sums(self, *shares: Array) -> list[Array]:
        outgoing = [np.concatenate([own[rows] for own in shares]) for rows in self._shared.sent]
        for rows, news in zip(self._shared.received, self._shard.exchange(outgoing), strict=True):
            for own, theirs in zip(shares, news.reshape(len(shares), -1), strict=True):
                own[rows] += theirs
        return [own[self.own_rows] for own in shares]
