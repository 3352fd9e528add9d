"""Count the bytes that a run's workers put in each other's mailboxes."""

import ctypes
from collections.abc import Callable
from unittest import mock

from vertexadmm.engine import run as engine
from vertexadmm.engine import worker
from vertexadmm.engine.messages import HEADER_BYTES
from vertexadmm.engine.transport import SharedMemory


class MeteredMemory(SharedMemory):
    sent = 0

    def exchange(self, numbers):
        MeteredMemory.sent += sum(max(length.value - HEADER_BYTES, 0) for length in self._lengths())
        rows = super().exchange(numbers)
        for length in self._lengths():  # or an exchange without messages would count old ones
            length.value = 0
        return rows

    def _lengths(self):
        return map(ctypes.c_int64.from_address, self.outgoing.tolist())


class MeteredJob(worker.Job):
    def __call__(self, shard, team):
        with mock.patch.object(worker, "SharedMemory", MeteredMemory):
            result = super().__call__(shard, team)
        team.tell({"sent": MeteredMemory.sent})
        return result


def bytes_exchanged(solve: Callable[..., object]) -> int:
    """Call `solve`, which passes its keywords on to the engine."""
    news = []
    with mock.patch.object(engine, "Job", MeteredJob):
        solve(progress=news.append)
    return sum(item.get("sent", 0) for item in news)
