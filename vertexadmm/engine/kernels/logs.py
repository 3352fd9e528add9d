"""Logs of records, for messages and for aggregators that are keyed or have a shape.

A record is a key and then `width` numbers, a word each. Every chunk of a pass appends to a log of
its own. Read in the order of the chunks, the records do not depend on the threads.

A table of logs has a line for its header, and then one for each chunk.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...native.kinds import Floats, Words
from ...native.primitives import (
    copy_bytes,
    numbers_at,
    peek,
    poke,
    release,
    reserve,
    scramble,
    unsigned,
)

#: The most chunks of a pass.
MOST_CHUNKS = 512
#: In words: a cache line, so that no two threads write to one.
LINE = 8
# The header: how many logs to read, the most bytes of one, and the number that keys stay below.
_COUNT, _MOST_BYTES, KEY_LIMIT = 0, 1, 2
# A log: its address, and its bytes in use and in all.
_START, _USED, _ROOM = 0, 1, 2
_LEAST_ROOM = 4096
#: How kernels are told of a combiner.
COMBINER_CODES = {"sum": 0, "min": -1, "max": 1, "argmin": -2, "argmax": 2}


def empty_table(most_bytes: int, key_limit: int = 0) -> Array:
    table = np.zeros(LINE * (1 + MOST_CHUNKS), np.int64)
    table[[_COUNT, _MOST_BYTES, KEY_LIMIT]] = 1, most_bytes, key_limit
    return table


def table_of(buffers: Sequence[Array]) -> Array:
    """A table to read these arrays of records through. They must outlive it."""
    table = np.zeros((1 + len(buffers), LINE), np.int64)
    table[0, _COUNT] = len(buffers)
    table[1:, [_START, _USED]] = [(buffer.ctypes.data, buffer.nbytes) for buffer in buffers]
    return table.ravel()


def word_total(table: Array) -> int:
    return int(table[LINE + _USED :: LINE].sum()) // 8


def append(table: int, chunk: int, key: int, width: int) -> int:
    """Start a record. Return the address for its numbers, or 0 if the log is at its limit."""
    log, size = table + 8 * LINE * (1 + chunk), 8 + 8 * width
    used = peek(log + 8 * _USED)
    if used + size > peek(log + 8 * _ROOM):
        room = _LEAST_ROOM + 2 * (used + size)
        if room > peek(table + 8 * _MOST_BYTES):
            return 0
        larger = reserve(room)
        copy_bytes(larger, peek(log + 8 * _START), used)
        release(peek(log + 8 * _START))
        poke(log + 8 * _START, larger)
        poke(log + 8 * _ROOM, room)
    if chunk and not used:
        poke(table + 8 * _COUNT, MOST_CHUNKS)
    poke(log + 8 * _USED, used + size)
    poke(peek(log + 8 * _START) + used, key)
    return peek(log + 8 * _START) + used + 8


def last_or_new(table: int, chunk: int, key: int, width: int, empty: int) -> int:
    """The same, but a last record with this key is used again. A new one is filled with `empty`."""
    log = table + 8 * LINE * (1 + chunk)
    numbers = peek(log + 8 * _START) + peek(log + 8 * _USED) - 8 * width
    if peek(log + 8 * _USED) and peek(numbers - 8) == key:
        return numbers
    numbers = append(table, chunk, key, width)
    for place in range(width if numbers else 0):
        poke(numbers + 8 * place, empty)
    return numbers


def log_count(table: Array) -> int:
    count: int = table[_COUNT]
    return count


def span_of(table: Array, log: int) -> tuple[int, int]:
    """A log's address, and its number of words."""
    return table[LINE * (1 + log) + _START], table[LINE * (1 + log) + _USED] >> 3


def clear_logs(table: Words) -> None:
    for log in range(table[_COUNT]):
        table[LINE * (1 + log) + _USED] = 0
    table[_COUNT] = 1


def release_logs(table: Words) -> None:
    for log in range(MOST_CHUNKS):
        release(table[LINE * (1 + log) + _START])


def combine_into(held: Array, at: int, sent: Array, start: int, width: int, how: int) -> None:
    """Combine `width` numbers of `sent` into those of `held`, as `COMBINER_CODES` says."""
    replaces = False
    for place in range(width if how == 2 or how == -2 else 0):
        a, b = held[unsigned(at + place)], sent[unsigned(start + place)]
        if a != b:
            replaces = b < a if how < 0 else b > a
            break
    for place in range(width):
        a, b = held[unsigned(at + place)], sent[unsigned(start + place)]
        if not how:
            held[unsigned(at + place)] = a + b
        elif replaces or (how == -1 and b < a) or (how == 1 and b > a):
            held[unsigned(at + place)] = b


def fold_by_key(table: Words, width: int, how: int, hashed: Words, folded: Floats) -> int:
    """Write one record for each key to `folded`, and return their number.

    `hashed` is a hash table of zeros, whose size is a power of 2 and more than that of the keys.
    """
    keys, count, mask = numbers_at(folded.ctypes.data, len(folded), table), 0, len(hashed) - 1
    for log in range(log_count(table)):
        address, length = span_of(table, log)
        words, numbers = numbers_at(address, length, table), numbers_at(address, length, folded)
        for record in range(0, len(words), width + 1):
            slot = scramble(words[record]) & mask
            while hashed[slot] and keys[hashed[slot] - 1] != words[record]:
                slot = (slot + 1) & mask
            if hashed[slot]:
                combine_into(folded, hashed[slot], numbers, record + 1, width, how)
            else:
                hashed[slot], count = count * (width + 1) + 1, count + 1
                for place in range(width + 1):
                    keys[hashed[slot] - 1 + place] = words[record + place]
    return count
