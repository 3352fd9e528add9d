"""Sets of vertices as vectors of 64-bit words, and the loops that need no user code."""

import numpy as np

from ..arrays import Array
from ..native.primitives import count_bits, drop_lowest_bit, lowest_bit, pack_flags


def empty_set(size: int) -> Array:
    return np.zeros((size + 63) // 64, np.int64)


def first_members(count: int, size: int) -> Array:
    """The set of the first `count` of `size` vertices."""
    words = empty_set(size)
    words[: count // 64] = -1
    if count % 64:
        words[count // 64] = (1 << count % 64) - 1
    return words


def members(words: Array) -> Array:
    return np.flatnonzero(np.unpackbits(words.view(np.uint8), bitorder="little").view(bool))


def unsigned(index: int) -> int:
    """Show the compiler that an index is not negative, which spares it the wraparound."""
    return index & 0x7FFFFFFFFFFFFFFF


def bits_between(words: Array, word: int, start: int, stop: int) -> int:
    """One word of a set, less the members outside `range(start, stop)`."""
    bits: int = words[unsigned(word)]
    if word == start >> 6:
        bits &= -1 << (start & 63)
    if word == stop >> 6:
        bits &= ~(-1 << (stop & 63))
    return bits


def move_members(source: Array, destination: Array) -> int:
    """Overwrite `destination` with `source`, empty `source`, and count the members."""
    count = 0
    for word in range(len(source)):
        count += count_bits(source[word])
        destination[word] = source[word]
        source[word] = 0
    return count


def keep_true(words: Array, flags: Array) -> int:
    """Drop the members whose flag is 0, and count the rest. `flags` fill whole words."""
    count = 0
    for word in range(len(words)):
        if words[word]:
            raised = 0
            for eighth in range(8):
                raised |= pack_flags(flags[word * 8 + eighth]) << (8 * eighth)
            words[word] &= raised
            count += count_bits(words[word])
    return count


def push_wake(firing: Array, awake: Array, offsets: Array, neighbours: Array) -> None:
    """Wake the neighbours of the firing vertices, by walking the edges of the firing ones."""
    for word in range(len(firing)):
        bits = firing[word]
        while bits:
            v = word * 64 + lowest_bit(bits)
            bits = drop_lowest_bit(bits)
            for edge in range(offsets[v], offsets[v + 1]):
                other = neighbours[unsigned(edge)]
                awake[unsigned(other >> 6)] |= 1 << (other & 63)


def pull_wake(firing: Array, awake: Array, offsets: Array, neighbours: Array) -> None:
    """The same, by walking the reversed edges of those asleep: faster when many fire."""
    size = len(offsets) - 1
    for word in range(len(awake)):
        asleep = ~awake[word]
        if word == size >> 6:
            asleep &= ~(-1 << (size & 63))
        woken = 0
        while asleep:
            bit = lowest_bit(asleep)
            asleep = drop_lowest_bit(asleep)
            v = unsigned(word * 64 + bit)
            found = 0
            for edge in range(offsets[v], offsets[v + 1]):
                other = neighbours[unsigned(edge)]
                found |= firing[unsigned(other >> 6)] >> (other & 63)
            woken |= (found & 1) << bit
        awake[word] |= woken
