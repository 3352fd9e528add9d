"""How workers reach each other: mailboxes for vertices' messages, and a reduction."""

from typing import Protocol

import numpy as np

from ..arrays import Array
from ..processes.team import Team
from .messages import HEADER_BYTES


class Transport(Protocol):
    #: Addresses of the mailboxes to fill before an exchange, and to empty after it, by peer.
    outgoing: Array
    incoming: Array

    def exchange(self, numbers: Array) -> Array:
        """Deliver the mailboxes. Return every worker's `numbers`, valid until the next call."""


class Alone:
    """The transport of a single worker."""

    def __init__(self) -> None:
        self.outgoing = self.incoming = np.zeros(1, np.int64)

    def exchange(self, numbers: Array) -> Array:
        return numbers[None]


class SharedMemory:
    """Workers on one machine write straight into each other's mailboxes.

    Everything exists twice and the copies take turns, so that one barrier an exchange is enough:
    a fast worker writes to one copy while a slow one still reads the other.
    """

    def __init__(self, team: Team, mailbox_bytes: Array, numbers: int) -> None:
        memory = np.frombuffer(team.memory, np.uint8)
        sizes = _padded(mailbox_bytes)
        starts = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
        self._copies = []
        for half in memory[: self.bytes_needed(mailbox_bytes, numbers)].reshape(2, -1):
            rows = half[sizes.sum() :].view(np.float64).reshape(len(sizes), -1)[:, :numbers]
            addresses = half.ctypes.data + starts
            self._copies.append((addresses[team.rank], addresses[:, team.rank].copy(), rows))
        self._team = team
        self.outgoing, self.incoming = self._copies[0][0].copy(), self._copies[0][1].copy()

    @staticmethod
    def bytes_needed(mailbox_bytes: Array, numbers: int) -> int:
        rows = len(mailbox_bytes) * _padded(np.array(8 * numbers))
        return 2 * int(_padded(mailbox_bytes).sum() + rows)

    def exchange(self, numbers: Array) -> Array:
        _, incoming, rows = self._copies[0]
        rows[self._team.rank] = numbers
        self._copies.reverse()
        self.incoming[:] = incoming
        self.outgoing[:] = self._copies[0][0]
        self._team.barrier()
        return rows


def _padded(sizes: Array) -> Array:
    """With a header, and in whole cache lines, so that no two writers share one."""
    return (sizes.astype(np.int64) + HEADER_BYTES + 63) // 64 * 64
