"""What the workers share. The launcher makes it, and they inherit it."""

import contextlib
import mmap
import os
import select
import time
from typing import Any

import cloudpickle
import msgpack
import numpy as np

from ..arrays import Array
from ..engine.compile.messages import HEADER_BYTES
from ..engine.runtime.transport import MailboxSizes
from ..resources import usable_cores

_SPIN_SECONDS, _LEAST_SPIN_SHARE = 300e-6, 1 / 32


class _EventSemaphore:
    """Slower than the system's own semaphores, but it needs no file system."""

    def __init__(self, value: int) -> None:
        self._event = os.eventfd(value, os.EFD_SEMAPHORE | os.EFD_NONBLOCK)
        self._ready = select.poll()
        self._ready.register(self._event, select.POLLIN)

    def acquire(self, block: bool = True) -> bool:
        while True:
            try:
                return bool(os.eventfd_read(self._event))
            except BlockingIOError:
                if not block:
                    return False
                self._ready.poll()

    def release(self) -> None:
        os.eventfd_write(self._event, 1)

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *exception: object) -> None:
        self.release()


class SharedState:
    def __init__(self, context: Any, size: int, shared_bytes: int, reports: int) -> None:
        self.size, self.rank = size, 0
        self.memory = mmap.mmap(-1, max(shared_bytes, 1))
        self._reports = reports
        try:
            self._lock = context.Lock()
            self._gates = [context.Semaphore(0) for _ in range(size)]
        except OSError:  # on Linux, each of those needs a page of /dev/shm
            self._lock, self._gates = _EventSemaphore(1), [_EventSemaphore(0) for _ in range(size)]
        self._counters = memoryview(mmap.mmap(-1, 16)).cast("q")  # arrivals; bytes reserved
        # Spinning saves a wake-up when every worker has a core, and steals time when not.
        self._most_spin = self._spin_seconds = _SPIN_SECONDS if size <= usable_cores() else 0.0

    def barrier(self) -> None:
        """Wait until every worker has arrived."""
        with self._lock:
            arrivals = self._counters[0] = (self._counters[0] + 1) % self.size
        gate = self._gates[self.rank]
        if arrivals == 0:
            for other in self._gates:
                if other is not gate:
                    other.release()
            return
        give_up = time.perf_counter() + self._spin_seconds
        while time.perf_counter() < give_up:
            if gate.acquire(False):
                self._spin_seconds = self._most_spin
                return
        # Other jobs may have taken the cores. Then spinning only keeps a peer from running.
        self._spin_seconds = max(self._spin_seconds / 2, self._most_spin * _LEAST_SPIN_SHARE)
        gate.acquire()

    def reserve(self, length: int) -> int:
        """An offset in the shared file at which to write `length` bytes."""
        with self._lock:
            offset = self._counters[1]
            self._counters[1] = offset + length
        return offset

    def tell(self, news: object) -> None:
        """Send the caller a small message, from the first worker alone."""
        if self.rank == 0:
            self.report("news", cloudpickle.dumps(news))

    def report(self, kind: str, content: object) -> None:
        message = msgpack.packb((kind, self.rank, content))
        with (
            contextlib.suppress(BrokenPipeError),  # the caller is dead, which ends this worker too
            self._lock,
            open(self._reports, "wb", closefd=False) as stream,
        ):
            stream.write(message)


class SharedMemoryTransport:
    """Workers on one machine write straight into each other's mailboxes.

    Everything exists twice and the copies take turns, so that one barrier an exchange is enough:
    a fast worker writes to one copy while a slow one still reads the other.
    """

    def __init__(self, shared: SharedState, mail: MailboxSizes) -> None:
        memory = np.frombuffer(shared.memory, np.uint8)[: self.bytes_needed(mail)]
        sizes, self.rank = _padded(mail.sizes), shared.rank
        starts = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
        self._copies = []
        for half in memory.reshape(2, -1):
            rows = half[sizes.sum() :].view(np.float64).reshape(len(sizes), -1)[:, : mail.numbers]
            addresses = half.ctypes.data + starts
            ends = addresses[shared.rank], addresses[:, shared.rank].copy()
            self._copies.append((*ends, rows, half.view(np.int64)))
        self._shared = shared
        self.outgoing, self.incoming = self._copies[0][0].copy(), self._copies[0][1].copy()
        # The words that hold the lengths of the mailboxes to the others, and their sums so far.
        self._lengths = np.delete(starts[shared.rank], shared.rank) // 8
        self._sent, self._exchanges = np.zeros(len(self._lengths), np.int64), 0
        self._copies[0][3][self._lengths] = HEADER_BYTES

    @staticmethod
    def bytes_needed(mail: MailboxSizes) -> int:
        rows = len(mail.sizes) * _padded(np.array(8 * mail.numbers))
        return 2 * int(_padded(mail.sizes).sum() + rows)

    @property
    def bytes_sent(self) -> int:
        return int((self._sent - self._exchanges * HEADER_BYTES).sum())

    def exchange(self, numbers: Array) -> Array:
        _, incoming, rows, words = self._copies[0]
        rows[self.rank] = numbers
        self._sent += words[self._lengths]
        self._exchanges += 1
        self._copies.reverse()
        self.incoming[:] = incoming
        self.outgoing[:] = self._copies[0][0]
        self._shared.barrier()
        self._copies[0][3][self._lengths] = HEADER_BYTES
        return rows


def _padded(sizes: Array) -> Array:
    """With a header, and in whole cache lines, so that no two writers share one."""
    return (sizes.astype(np.int64) + HEADER_BYTES + 63) // 64 * 64
