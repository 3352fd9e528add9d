"""Run long kernels side by side, as reading and preparing a graph do. Kernels release the GIL.

Starting a thread takes about 0.1 ms. Supersteps can be shorter than that, and use `team` instead.
"""

import contextlib
import contextvars
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from ..resources import usable_threads

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: Fewer items than this are not worth a thread.
_ITEMS_PER_THREAD = 1 << 19
#: The items in one block of `over_blocks`. Each is taken to cost as much as four plain copies.
_BLOCK, _WORK_PER_ITEM = 1 << 16, 4
_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)


@contextlib.contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Use this many threads within the block. None leaves it as it is."""
    before = _limit.set(int(threads) if threads else _limit.get())
    try:
        yield
    finally:
        _limit.reset(before)


def threads_for(items: int) -> int:
    most = items // _ITEMS_PER_THREAD
    return min(most, _limit.get() or usable_threads()) if most > 1 else 1


def map_threads(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`function` of each item. What runs in those threads starts no more."""
    return list(stream_threads(function, items))


def stream_threads(function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """`map_threads`, with each outcome as soon as it and those before it are ready."""
    listed = list(items)
    threads = min(len(listed), _limit.get() or usable_threads()) if len(listed) > 1 else 1
    if threads == 1:
        yield from map(function, listed)
        return
    with ThreadPoolExecutor(threads, initializer=_limit.set, initargs=(1,)) as pool:
        yield from pool.map(function, listed)


def side_by_side(items: int, *tasks: Callable[[], Any]) -> list[Any]:
    """What each task returns. They run at once if they work on enough items, the first here."""
    if threads_for(items) == 1:
        return [task() for task in tasks]
    with ThreadPoolExecutor(len(tasks)) as pool:
        others = [pool.submit(contextvars.copy_context().run, task) for task in tasks[1:]]
        return [tasks[0](), *(other.result() for other in others)]


def over_items(kernel: Callable[..., int], count: int, *arguments: Any) -> list[int]:
    """`kernel(start, stop, *arguments)` for ranges that make up `range(count)`."""
    threads = threads_for(count)
    return _over(kernel, [count * k // threads for k in range(threads + 1)], arguments)


def over_lists(kernel: Callable[..., int], offsets: Any, *arguments: Any) -> list[int]:
    """`kernel(start, stop, offsets, *arguments)` for ranges of lists of about equal work."""
    threads = threads_for(int(offsets[-1]) + len(offsets))
    return _over(kernel, balanced_bounds(offsets, threads).tolist(), (offsets, *arguments))


def over_blocks(kernel: Callable[..., int], count: int, width: int, *arguments: Any) -> Any:
    """`kernel(start, stop, *arguments, found)` for blocks that make up `range(count)`.

    Each block writes `width` floats to `found`, which becomes its row of the result. The blocks do
    not depend on the threads, so a sum over the rows does not either.
    """
    blocks = max(-(-count // _BLOCK), 1)
    found = np.zeros((blocks, width))

    def run_blocks(first: int, last: int) -> int:
        for block in range(first, last):
            kernel(block * _BLOCK, min((block + 1) * _BLOCK, count), *arguments, found[block])
        return 0

    threads = threads_for(_WORK_PER_ITEM * count)
    _over(run_blocks, [blocks * k // threads for k in range(threads + 1)], ())
    return found


def balanced_bounds(offsets: Any, parts: int, unit: int = 1) -> Any:
    """Cut lists into parts of about equal work, counting a list as 4 items and in `unit` lists."""
    units = -(-(len(offsets) - 1) // unit)
    stride = max(units // (64 * parts), 1)  # a sample is exact enough, and quick
    places = np.append(np.arange(0, units, stride), units)
    work = offsets[np.minimum(places * unit, len(offsets) - 1)] + 4 * unit * places
    bounds = places[np.searchsorted(work, np.linspace(0, work[-1], parts + 1))]
    return bounds.astype(np.int32)


def _over(kernel: Callable[..., int], bounds: list[int], arguments: tuple[Any, ...]) -> list[int]:
    """The first range runs here, which saves starting a thread and waiting for a core."""
    first, *rest = itertools.pairwise(bounds)
    if not rest:
        return [kernel(*first, *arguments)]
    with ThreadPoolExecutor(len(rest)) as pool:
        others = [pool.submit(kernel, *span, *arguments) for span in rest]
        return [kernel(*first, *arguments), *(other.result() for other in others)]
