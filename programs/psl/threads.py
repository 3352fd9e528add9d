"""Work on several cores whose results come in a fixed order."""

import collections
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from vertexadmm.extend import usable_threads

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Less work than this, in rows, does not repay starting threads.
_LEAST_ROWS = 1 << 16


def in_order(
    function: Callable[[Item], Outcome], items: Sequence[Item], rows: float
) -> Iterator[Outcome]:
    """`function` of each item, which handle about `rows` in all. Few outcomes wait at a time."""
    threads = min(usable_threads(), len(items)) if rows > _LEAST_ROWS else 1
    if threads <= 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: collections.deque[Future[Outcome]] = collections.deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=not pending, cancel_futures=True)  # an error or Ctrl-C does not wait
