"""Sets of vertices, and the loops over them that need no user code.

A set is a vector of 64-bit words, in three levels. First come the members' bits, in blocks of 64
words. Then comes a summary for each block, with a bit for each of its words. Last comes the index,
with a bit for each block. A 0 bit means that the word or block is empty, and a 1 that it may not
be. So a loop skips 262,144 sleeping vertices at a time.

The index has room for a word a block, which lets a set's length tell where its levels start.
"""

import numpy as np

from ..arrays import Array
from ..native.kinds import Indices, Words
from ..native.primitives import count_bits, drop_lowest_bit, lowest_bit, unsigned

#: `next_batch` stops once it has this many vertices, and repeats the last `LOOKAHEAD` times.
BATCH, LOOKAHEAD = 1024, 8
BATCH_ROOM = BATCH + 64 + LOOKAHEAD


def empty_set(size: int) -> Array:
    return np.zeros(66 * (size // 4096 + 1), np.int64)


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
    for start, stop in ((0, words), (words, index_start(vertices))):
        packed = np.packbits(vertices[start:stop] != 0, bitorder="little")
        vertices[stop:].view(np.uint8)[: len(packed)] = packed
    return vertices


def members(vertices: Array) -> Array:
    return set_bits(vertices[: word_count(vertices)])


def set_bits(words: Array) -> Array:
    return np.flatnonzero(np.unpackbits(words.view(np.uint8), bitorder="little").view(bool))


def word_count(vertices: Array) -> int:
    return len(vertices) // 66 * 64


def index_start(vertices: Array) -> int:
    return len(vertices) // 66 * 65


def next_block(vertices: Array, block: int) -> int:
    """A block from `block` on, such that all those between are empty. It may be past the end."""
    candidates = vertices[unsigned(index_start(vertices) + (block >> 6))] >> (block & 63)
    return block + lowest_bit(candidates) if candidates else (block | 63) + 1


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
            word = 64 * next_block(vertices, (word >> 6) + 1)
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
    if bits and add_within_block(vertices, word, bits):
        vertices[unsigned(index_start(vertices) + (word >> 12))] |= 1 << (word >> 6 & 63)


def add_within_block(vertices: Array, word: int, bits: int) -> bool:
    """Leave the index, which blocks share, to the caller. Return whether the summary was 0."""
    vertices[unsigned(word)] |= bits
    place = unsigned(word_count(vertices) + (word >> 6))
    summary = vertices[place]
    vertices[place] = summary | 1 << (word & 63)
    return not summary


def move_index(source: Array, destination: Array) -> None:
    start = index_start(source)
    for place in range(start, start + index_words(source)):
        destination[unsigned(place)] |= source[unsigned(place)]
        source[unsigned(place)] = 0


def index_words(vertices: Array) -> int:
    return (word_count(vertices) + 4095) >> 12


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
    words, index = word_count(vertices), index_start(vertices)
    for group in range(index_words(vertices)):
        blocks, vertices[unsigned(index + group)] = vertices[unsigned(index + group)], 0
        while blocks:
            block, blocks = 64 * group + lowest_bit(blocks), drop_lowest_bit(blocks)
            summary, vertices[unsigned(words + block)] = vertices[unsigned(words + block)], 0
            while summary:
                vertices[unsigned(64 * block + lowest_bit(summary))] = 0
                summary = drop_lowest_bit(summary)


def remove_bits(vertices: Array, word: int, bits: int) -> None:
    """Keep the upper levels exact, for a set that lasts many supersteps without a `clear`."""
    kept, place = vertices[unsigned(word)] & ~bits, unsigned(word_count(vertices) + (word >> 6))
    summary = vertices[place] & ~((kept == 0) << (word & 63))
    vertices[unsigned(word)], vertices[place] = kept, summary
    if not summary:
        vertices[unsigned(index_start(vertices) + (word >> 12))] &= ~(1 << (word >> 6 & 63))


def add_all(source: Words, destination: Words) -> int:
    """Add the members of `source` to `destination`, and count them."""
    count, words = 0, word_count(source)
    word = next_word(source, 0, words)
    while word < words:
        count += count_bits(source[unsigned(word)])
        add_bits(destination, word, source[unsigned(word)])
        word = next_word(source, word + 1, words)
    return count
