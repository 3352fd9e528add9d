"""Threads that stay in native code for a whole run, and share out the chunks of each loop.

The calling thread works too, and waits only for chunks that a helper has begun. So a helper that is
asleep, or whose core another job has taken, holds nothing up.

A *lane* is one `Call` of the loop's kernel, with memory of its own. The kernel's first two
arguments, `chunk` and `chunks`, are filled in here.
"""

import contextlib
import os
import threading

import numpy as np

from .chain import call
from .kinds import Words
from .machine_code import ARGUMENTS_WORD, Call, MachineCode
from .primitives import (
    atomic_add,
    atomic_load,
    atomic_store,
    compare_and_swap,
    peek,
    poke,
    raise_again,
    read_pipe,
    try_call,
    write_pipe,
    yield_core,
)

# The words of a team. Those that threads contend for have a cache line each.
_UNCLAIMED, _UNFINISHED, _SLEEPERS, _FAILED, _LANES, _CHUNKS, _IN_ORDER = 0, 8, 16, 24, 32, 33, 34
_CLOSED, _WAKE_PIPE, _BUFFER, _HELPERS, _WORDS = 35, 36, 37, 38, 40
_NO_FAILURE, _LANE_BITS = 2**62, 16
# A helper sleeps after about a millisecond without work. The caller first waits without yielding,
# because on a busy machine a yield can cost it a whole time slice.
_IDLE_YIELDS, _EAGER_POLLS = 2000, 200_000


class Team:
    def __init__(self, threads: int) -> None:
        self._threads, self.words = threads, np.zeros(_WORDS + threads, np.int64)
        self._helpers: list[threading.Thread] = []
        self._pipe: list[int] = []

    def start(self, code: MachineCode) -> None:
        """`code` is that of `serve`. Without helpers, a team computes the same on one thread."""
        with contextlib.suppress(RuntimeError, OSError):  # a limit on threads or on open files
            self._pipe = [*os.pipe()] if self._threads > 1 else []
            for lane in range(1, self._threads):
                self.words[[_WAKE_PIPE, _BUFFER]] = self._pipe[1], self.words[_WORDS:].ctypes.data
                serving = Call(code, self.words, lane, self._pipe[0])
                helper = threading.Thread(target=serving, name="vertexadmm", daemon=True)
                helper.start()
                self._helpers.append(helper)
                self.words[_HELPERS] += 1

    def close(self) -> None:
        self.words[_CLOSED] = 1
        if self._pipe:
            os.write(self._pipe[1], bytes(len(self._helpers)))
        for helper in self._helpers:
            helper.join()
        for end in self._pipe:
            os.close(end)
        self._helpers, self._pipe = [], []


def run_chunks(team: Words, lanes: int, chunks: int, in_order: int) -> bool:
    """In a kernel: run every chunk. `lanes` is the address of the addresses of the lanes' calls.

    A chunk runs in the lane after that of its thread's number or, with `in_order`, after that of
    its own. Lane 0 is for a lone chunk, and for a thread without helpers. Return whether any other
    was used. Of several exceptions, the first chunk's is raised.
    """
    if chunks == 1 or not (in_order or team[_HELPERS]):
        for chunk in range(chunks):
            call(_for_chunk(peek(lanes), chunk, chunks))
        return False
    team[_LANES], team[_CHUNKS], team[_IN_ORDER] = lanes + 8, chunks, in_order
    team[_FAILED], team[_UNFINISHED] = _NO_FAILURE, chunks
    atomic_store(team, _UNCLAIMED, chunks)
    sleepers = atomic_load(team, _SLEEPERS)
    if sleepers:
        atomic_add(team, _SLEEPERS, -sleepers)
        write_pipe(team[_WAKE_PIPE], team[_BUFFER], sleepers)
    _take_chunks(team, 0)
    polls = 0
    while atomic_load(team, _UNFINISHED):
        polls += 1
        if polls > _EAGER_POLLS:
            yield_core()
    if team[_FAILED] != _NO_FAILURE:
        raise_again(peek(team[_LANES] + 8 * (team[_FAILED] & ((1 << _LANE_BITS) - 1))))
    return True


def chunk_of(chunk: int, chunks: int, count: int) -> range:
    """In a kernel: this chunk's share of `range(count)`.

    Args:
        chunk: The kernel's first argument.
        chunks: Its second.
        count: How many items all the chunks have.
    """
    # The mask shows LLVM that no index is negative. It then omits the test for `x[-1]`.
    mask = (1 << 40) - 1
    return range(count * chunk // chunks & mask, count * (chunk + 1) // chunks & mask)


def serve(team: Words, lane: int, pipe: int) -> None:
    """A helper's whole life."""
    idle = 0
    while not atomic_load(team, _CLOSED):
        idle = 0 if _take_chunks(team, lane) else idle + 1
        if idle < _IDLE_YIELDS:
            yield_core()
        else:
            atomic_add(team, _SLEEPERS, 1)
            read_pipe(pipe, team[_BUFFER], 1)
            idle = 0


def _take_chunks(team: Words, own_lane: int) -> int:
    taken = 0
    while True:
        unclaimed = atomic_load(team, _UNCLAIMED)
        if not unclaimed:
            return taken
        if compare_and_swap(team, _UNCLAIMED, unclaimed, unclaimed - 1) == unclaimed:
            _run_chunk(team, team[_CHUNKS] - unclaimed, own_lane)
            atomic_add(team, _UNFINISHED, -1)
            taken += 1


def _run_chunk(team: Words, chunk: int, own_lane: int) -> None:
    lane = chunk if team[_IN_ORDER] else own_lane
    rank, failed = chunk << _LANE_BITS | lane, atomic_load(team, _FAILED)
    if rank < failed and try_call(_for_chunk(peek(team[_LANES] + 8 * lane), chunk, team[_CHUNKS])):
        while rank < failed:
            compare_and_swap(team, _FAILED, failed, rank)
            failed = atomic_load(team, _FAILED)


def _for_chunk(block: int, chunk: int, chunks: int) -> int:
    poke(block + 8 * ARGUMENTS_WORD, chunk)
    poke(block + 8 * (ARGUMENTS_WORD + 2), chunks)
    return block
