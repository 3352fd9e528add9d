"""The transport between MPI ranks."""

import math
import mmap
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..engine.compile.messages import HEADER_BYTES
from ..engine.runtime.transport import MailboxSizes

#: MPI counts in 32 bits, so longer messages go in pieces.
PIECE_BYTES = 1 << 30
_SPIN_SECONDS, _LONGEST_NAP = 2e-3, 5e-3
_MAIL_TAG = 1
# The columns of a row that one rank sends to another, before its numbers.
_LENGTH, _FAILED, _NUMBERS = range(3)


class PeerFailed(Exception):
    """Another rank has given up, and will say why."""


def wait_until(is_done: Callable[[], object], seconds: float = math.inf) -> bool:
    """MPI's own waits spin, which starves ranks that share a core and puts off signals.

    Naps are a thirtieth of the time waited so far, so they add that much at most.
    """
    started = time.monotonic()
    while not is_done():
        waited = time.monotonic() - started
        if waited > seconds:
            return False
        if waited < _SPIN_SECONDS:
            os.sched_yield()
        else:
            time.sleep(min(waited / 30, _LONGEST_NAP))
    return True


def finish_transfers(requests: list[Any]) -> None:
    """For messages whose other end is ready. A long one moves only while both ends poll."""
    while not MPI.Request.Testall(requests):
        os.sched_yield()


def pieces(content: Any) -> list[Any]:
    return [content[start : start + PIECE_BYTES] for start in range(0, len(content), PIECE_BYTES)]


class MpiTransport:
    """A mailbox is sent as one buffer, and only if it has messages.

    With it goes one all-to-all of a short row: the mailbox's length, whether the sender has
    failed, and its numbers. So a rank that fails can tell all others at their next exchange.
    """

    def __init__(self, communicator: Any, mail: MailboxSizes) -> None:
        self._communicator, self.rank = communicator, communicator.rank
        self._out = [_mailbox(size) for size in mail.sizes[self.rank]]
        self._in = [_mailbox(size) for size in mail.sizes[:, self.rank]]
        self.outgoing = np.array([box.ctypes.data for box in self._out], np.int64)
        self.incoming = np.array([box.ctypes.data for box in self._in], np.int64)
        self._out_lengths = [box[:8].view(np.int64).data for box in self._out]
        self._in_lengths = [box[:8].view(np.int64).data for box in self._in]
        self._told, self._heard = np.zeros((2, communicator.size, _NUMBERS + mail.numbers))
        self.bytes_sent = 0

    def exchange(self, numbers: Array) -> Array:
        self._told[:, _NUMBERS:] = numbers
        self._trade(math.inf)
        if self._heard[:, _FAILED].any():
            raise PeerFailed
        rows: Array = self._heard[:, _NUMBERS:]
        return rows

    def give_up(self, seconds: float) -> bool:
        """Make the others' next exchange fail. False if some do not get there in time."""
        for length in self._out_lengths:
            length[0] = 0
        self._told[:, _FAILED] = 1
        return self._trade(seconds)

    def _trade(self, seconds: float) -> bool:
        communicator, requests = self._communicator, []
        for peer, (box, length) in enumerate(zip(self._out, self._out_lengths, strict=True)):
            content, length[0] = box[HEADER_BYTES : length[0]], 0
            self._told[peer, _LENGTH] = len(content)
            self.bytes_sent += len(content) * (peer != self.rank)
            requests += [communicator.Isend(piece, peer, _MAIL_TAG) for piece in pieces(content)]
        if not wait_until(communicator.Ialltoall(self._told, self._heard).Test, seconds):
            return False
        for peer, size in enumerate(self._heard[:, _LENGTH].tolist()):
            end = self._in_lengths[peer][0] = HEADER_BYTES + int(size)
            room = self._in[peer][HEADER_BYTES:end]
            requests += [communicator.Irecv(piece, peer, _MAIL_TAG) for piece in pieces(room)]
        finish_transfers(requests)
        return True


def _mailbox(size: int) -> Array:
    """Mapped, so that only the pages that messages reach take up memory."""
    return np.frombuffer(mmap.mmap(-1, HEADER_BYTES + int(size), mmap.MAP_PRIVATE), np.uint8)
