"""Choose the awake vertices that run next, by a key: Δ-stepping (Meyer and Sanders, 2003).

A bucket holds the keys up to a limit. Vertices above it wait in one set, and are looked at again
only when the bucket is empty. The next limit is then the lowest waiting key plus a width. Those
with an infinite key wait in a set of their own, and run when nothing else is left.

A bucket that is too wide keeps waking its own vertices, and one that is too narrow does not repay
the search. So the width follows the ratio of a bucket's updates to those of its first superstep.
Every choice uses totals over all workers, so it does not depend on the partition. A step may fix
the width instead, and its buckets then always run until they are empty.

A superstep calls `admit`, `survey`, `open_bucket` and `account`. Each leaves figures in `own`, and
the next reads those of all workers in `shared`, one row of `len(own)` numbers each.
"""

import math

from ...native.kinds import Floats, Numbers, Words
from ...native.primitives import count_bits, drop_lowest_bit, lowest_bit, unsigned
from ..bitsets import add_all, add_bits, clear, next_word, remove_bits, word_count
from ..layout import UPDATES_SLOT

# The numbers of a bucket, which checkpoints hold.
_LIMIT, _WIDTH, _FIRST_UPDATES, _UPDATES, _WAITING = range(5)
# The figures of a worker.
ADMITTED, _LOWEST, _HIGHEST, _SURVEYED, _OPENED = range(5)

_WIDEN_BELOW, _NARROW_ABOVE, _CLOSE_ABOVE = 1.5, 3.0, 4.0
# Counts below this are noise, and cost less than a superstep's overhead.
_FEW = 64
# A search of the waiting vertices costs as much as updating this share of them.
_SEARCH_SHARE = 1 / 32
_FIRST_BUCKETS = 16


def first_bucket(width: float) -> tuple[float, ...]:
    return -math.inf, width, 0.0, 0.0, 0.0


def admit(
    awake: Words,
    running: Words,
    waiting: Words,
    last: Words,
    keys: Numbers,
    stride: int,
    sign: int,
    bucket: Floats,
    own: Floats,
) -> None:
    """Move each newly woken vertex to one of the other three sets."""
    clear(running)
    count, words, limit = 0, word_count(awake), bucket[_LIMIT]
    word = next_word(awake, 0, words)
    while word < words:
        woken = bits = awake[unsigned(word)]
        later = infinite = 0
        while bits:
            bit, bits = lowest_bit(bits), drop_lowest_bit(bits)
            key = 1.0 * sign * keys[unsigned((word * 64 + bit) * stride)]
            later |= (key > limit) << bit
            infinite |= (key == math.inf) << bit
        add_bits(running, word, woken & ~later & ~infinite)
        add_bits(waiting, word, later & ~infinite)
        remove_bits(waiting, word, woken & (~later | infinite))
        if last[unsigned(word)]:
            remove_bits(last, word, woken)
        add_bits(last, word, infinite)
        count += count_bits(woken & ~later & ~infinite)
        word = next_word(awake, word + 1, words)
    clear(awake)
    own[ADMITTED] = count


def survey(
    waiting: Words, keys: Numbers, stride: int, sign: int, own: Floats, shared: Floats
) -> None:
    """If the bucket is empty, find the range and the number of the waiting keys."""
    if _total(shared, ADMITTED, len(own)):
        return
    count, lowest, highest, words = 0, math.inf, -math.inf, word_count(waiting)
    word = next_word(waiting, 0, words)
    while word < words:
        bits = waiting[unsigned(word)]
        count += count_bits(bits)
        while bits:
            key = 1.0 * sign * keys[unsigned((word * 64 + lowest_bit(bits)) * stride)]
            lowest, highest = key if key < lowest else lowest, key if key > highest else highest
            bits = drop_lowest_bit(bits)
        word = next_word(waiting, word + 1, words)
    own[_LOWEST], own[_HIGHEST], own[_SURVEYED] = lowest, highest, count


def open_bucket(
    running: Words,
    waiting: Words,
    last: Words,
    keys: Numbers,
    stride: int,
    sign: int,
    is_fixed: int,
    bucket: Floats,
    own: Floats,
    shared: Floats,
) -> None:
    """If the bucket is empty, choose the next one, and move its vertices to `running`."""
    if _total(shared, ADMITTED, len(own)):
        return
    if not _total(shared, _SURVEYED, len(own)):
        own[_OPENED], bucket[_LIMIT] = add_all(last, running), -math.inf
        clear(last)
        return
    limit = bucket[_LIMIT] = _next_limit(is_fixed, bucket, shared, len(own))
    count, words = 0, word_count(waiting)
    word = next_word(waiting, 0, words)
    while word < words:
        bits, due = waiting[unsigned(word)], 0
        while bits:
            bit, bits = lowest_bit(bits), drop_lowest_bit(bits)
            due |= (1.0 * sign * keys[unsigned((word * 64 + bit) * stride)] <= limit) << bit
        remove_bits(waiting, word, due)
        add_bits(running, word, due)
        count += count_bits(due)
        word = next_word(waiting, word + 1, words)
    own[_OPENED] = count


def account(is_fixed: int, bucket: Floats, own: Floats, shared: Floats, numbers: Floats) -> None:
    """Count the superstep's updates, and close a bucket that has had too many."""
    admitted = _total(shared, ADMITTED, len(own))
    if admitted:
        numbers[UPDATES_SLOT] = own[ADMITTED]
        bucket[_UPDATES] += admitted
    else:
        numbers[UPDATES_SLOT] = own[_OPENED]
        bucket[_FIRST_UPDATES] = bucket[_UPDATES] = _total(shared, _OPENED, len(own))
        bucket[_WAITING] = _total(shared, _SURVEYED, len(own))
    if not is_fixed and _excess(bucket) > _CLOSE_ABOVE:
        bucket[_LIMIT] = -math.inf


def wake_waiting(awake: Words, waiting: Words, last: Words) -> None:
    """For the sake of a program's other steps, which know nothing of these two sets."""
    add_all(waiting, awake)
    add_all(last, awake)
    clear(waiting)
    clear(last)


def _next_limit(is_fixed: int, bucket: Floats, shared: Floats, row: int) -> float:
    lowest, highest, width = math.inf, -math.inf, bucket[_WIDTH]
    for worker in range(len(shared) // row):
        low, high = shared[worker * row + _LOWEST], shared[worker * row + _HIGHEST]
        lowest, highest = low if low < lowest else lowest, high if high > highest else highest
    if is_fixed:
        return float(lowest + width)
    if not 0 < width < math.inf:
        width = (highest - lowest) / _FIRST_BUCKETS
    elif _excess(bucket) > _NARROW_ABOVE:
        width /= 2
    elif _excess(bucket) < _WIDEN_BELOW and width < highest - lowest:
        width *= 2
    bucket[_WIDTH] = width
    return float(lowest + width)


def _excess(bucket: Floats) -> float:
    """The bucket's updates, as a multiple of what it cannot avoid."""
    return float(
        bucket[_UPDATES] / (bucket[_FIRST_UPDATES] + _SEARCH_SHARE * bucket[_WAITING] + _FEW)
    )


def _total(shared: Floats, figure: int, row: int) -> float:
    total = 0.0
    for worker in range(len(shared) // row):
        total += shared[worker * row + figure]
    return total
