"""Sets of vertices, and the loops over them that need no user code.

A set is a vector of 64-bit words in blocks of 64, followed by a summary word for each block. A word
is empty if its bit in the summary is 0, so a loop skips 4,096 sleeping vertices at a time.
"""

import numpy as np

from ..arrays import Array
from ..native.kinds import Indices, Words
from ..native.primitives import count_bits, drop_lowest_bit, lowest_bit, unsigned

#: `next_batch` stops once it has this many vertices, and repeats the last `LOOKAHEAD` times.
BATCH, LOOKAHEAD = 1024, 8
BATCH_ROOM = BATCH + 64 + LOOKAHEAD


def empty_set(size: int) -> Array:
    return np.zeros(65 * (size // 4096 + 1), np.int64)


def set_of(mask: Array, size: int) -> Array:
    """The set of vertices whose entry in `mask` is true, with room for `size`."""
    vertices = empty_set(size)
    packed = np.packbits(mask, bitorder="little")
    vertices.view(np.uint8)[: len(packed)] = packed
    return _summarised(vertices)


def set_of_first(count: int, size: int) -> Array:
    """The set of `range(count)`, with room for `size`."""
    vertices = empty_set(size)
    vertices[: count >> 6], vertices[count >> 6] = -1, (1 << (count & 63)) - 1
    return _summarised(vertices)


def _summarised(vertices: Array) -> Array:
    words = word_count(vertices)
    vertices[words:] = np.packbits(vertices[:words] != 0, bitorder="little").view(np.int64)
    return vertices


def members(vertices: Array) -> Array:
    return set_bits(vertices[: word_count(vertices)])


def set_bits(words: Array) -> Array:
    return np.flatnonzero(np.unpackbits(words.view(np.uint8), bitorder="little").view(bool))


def word_count(vertices: Array) -> int:
    return len(vertices) // 65 * 64


def next_word(vertices: Array, word: int, stop: int) -> int:
    """The first word from `word` on that has a member; `stop` or more if none has."""
    summaries = word_count(vertices)
    while word < stop:
        candidates = vertices[unsigned(summaries + (word >> 6))] >> (word & 63)
        if candidates:
            word += lowest_bit(candidates)
            if vertices[unsigned(word)]:
                break
            word += 1
        else:
            word = (word | 63) + 1
    return word


def next_batch(vertices: Array, word: int, stop: int, batch: Array) -> tuple[int, int]:
    """List members from `word` on. Return how many, and the word at which to go on."""
    count, word = 0, next_word(vertices, word, stop)
    while word < stop and count < BATCH:
        bits = vertices[unsigned(word)]
        if bits == -1:
            for bit in range(64):
                batch[unsigned(count + bit)] = word * 64 + bit
            count, bits = count + 64, 0
        while bits:
            batch[unsigned(count)] = word * 64 + lowest_bit(bits)
            count, bits = count + 1, drop_lowest_bit(bits)
        word = next_word(vertices, word + 1, stop)
    for ahead in range(LOOKAHEAD if count else 0):
        batch[unsigned(count + ahead)] = batch[unsigned(count - 1)]
    return count, word


def chunk_of(bounds: Indices, chunk: int, chunks: int) -> tuple[int, int]:
    """The range of words of one of `chunks` runs of the stretches that `bounds` marks."""
    stretches = len(bounds) - 1
    first, last = stretches * chunk // chunks, stretches * (chunk + 1) // chunks
    return unsigned(bounds[unsigned(first)]), unsigned(bounds[unsigned(last)])


def add_bits(vertices: Array, word: int, bits: int) -> None:
    if bits:
        vertices[unsigned(word)] |= bits
        vertices[unsigned(word_count(vertices) + (word >> 6))] |= 1 << (word & 63)


def bits_between(vertices: Array, word: int, start: int, stop: int) -> int:
    """One word of a set, less the members outside `range(start, stop)`."""
    bits: int = vertices[unsigned(word)]
    if word == start >> 6:
        bits &= -1 << (start & 63)
    if word == stop >> 6:
        bits &= ~(-1 << (stop & 63))
    return bits


def has_members(vertices: Words) -> int:
    return int(next_word(vertices, 0, word_count(vertices)) < word_count(vertices))


def clear(vertices: Array) -> None:
    words = word_count(vertices)
    for block in range(words >> 6):
        summary = vertices[unsigned(words + block)]
        if summary:
            vertices[unsigned(words + block)] = 0
            while summary:
                vertices[unsigned(64 * block + lowest_bit(summary))] = 0
                summary = drop_lowest_bit(summary)


def add_all(source: Words, destination: Words) -> int:
    """Add the members of `source` to `destination`, and count them."""
    count, words = 0, word_count(source)
    word = next_word(source, 0, words)
    while word < words:
        count += count_bits(source[unsigned(word)])
        add_bits(destination, word, source[unsigned(word)])
        word = next_word(source, word + 1, words)
    return count
