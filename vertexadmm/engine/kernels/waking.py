"""Wake the neighbours of the vertices whose apply returned true, which are said to fire.

Few firing vertices push along their own edges. Many are found sooner by the others, which pull
along the reversed edges and stop at the first hit (Beamer et al., 2012).
"""

from ...native.kinds import Floats, Indices, Numbers, Words
from ...native.primitives import (
    count_bits,
    drop_lowest_bit,
    lowest_bit,
    pack_flags,
    prefetch,
    unsigned,
)
from ..bitsets import add_bits, chunk_of, next_batch, next_word, word_count

PUSH, PULL = 0, 1
# In pushed edges: what a pull costs for each vertex, before it looks at any edge.
_PULL_OVERHEAD = 3
_SHORT = 4


def keep_firing(running: Words, outcomes: Words) -> None:
    """Drop the members whose byte in `outcomes` is 0."""
    words = word_count(running)
    word = next_word(running, 0, words)
    while word < words:
        raised = 0
        for eighth in range(8):
            raised |= pack_flags(outcomes[unsigned(word * 8 + eighth)]) << (8 * eighth)
        running[unsigned(word)] &= raised
        word = next_word(running, word + 1, words)


def keep_nonzero(running: Words, outcomes: Numbers) -> None:
    """The same for outcomes that are numbers."""
    words = word_count(running)
    word = next_word(running, 0, words)
    while word < words:
        bits, kept = running[unsigned(word)], 0
        while bits:
            bit, bits = lowest_bit(bits), drop_lowest_bit(bits)
            kept |= (outcomes[unsigned(word * 64 + bit)] != 0) << bit
        running[unsigned(word)] = kept
        word = next_word(running, word + 1, words)


def choose_direction(
    firing: Words, offsets: Indices, awake: Words, receivers: int, work: Floats
) -> None:
    """Set `work[PUSH]` or `work[PULL]` to the edges that it will visit, and the other to -1."""
    pushed, words = 0, word_count(firing)
    word = next_word(firing, 0, words)
    while word < words:
        bits = firing[unsigned(word)]
        while bits:
            v = unsigned(word * 64 + lowest_bit(bits))
            pushed, bits = pushed + offsets[v + 1] - offsets[v], drop_lowest_bit(bits)
        word = next_word(firing, word + 1, words)
    asleep = receivers
    for word in range(word_count(awake) if pushed > receivers >> 6 else 0):
        asleep -= count_bits(awake[word])
    # One edge in edges / pushed is a hit.
    edges = offsets[len(offsets) - 1]
    probes = min(edges / (pushed + 1), edges / (receivers + 1))
    pulled = asleep * (_PULL_OVERHEAD + probes)
    work[PUSH], work[PULL] = (1.0 * pushed, -1.0) if pushed < pulled else (-1.0, pulled)


def push(
    chunk: int,
    chunks: int,
    bounds: Indices,
    firing: Words,
    awake: Words,
    batch: Indices,
    offsets: Indices,
    neighbours: Indices,
) -> None:
    word, stop = chunk_of(bounds, chunk, chunks)
    while word < stop:
        count, word = next_batch(firing, word, stop, batch)
        for k in range(count):
            v = unsigned(batch[k])
            prefetch(neighbours, offsets[unsigned(batch[k + 4])])
            for edge in range(offsets[v], offsets[v + 1]):
                other = neighbours[unsigned(edge)]
                add_bits(awake, other >> 6, 1 << (other & 63))


def pull(
    chunk: int,
    chunks: int,
    bounds: Indices,
    firing: Words,
    awake: Words,
    known: Words,
    offsets: Indices,
    neighbours: Indices,
) -> None:
    """`known` are awake already, and need not look."""
    size = len(offsets) - 1
    first, stop = chunk_of(bounds, chunk, chunks)
    for word in range(first, stop):
        asleep, woken = ~known[word], 0
        if word == size >> 6:
            asleep &= ~(-1 << (size & 63))
        while asleep:
            bit, asleep = lowest_bit(asleep), drop_lowest_bit(asleep)
            v = unsigned(word * 64 + bit)
            edge, end, found = unsigned(offsets[v]), offsets[v + 1], 0
            prefetch(neighbours, edge + 256)
            # Stopping early would be mispredicted, which a short list cannot repay.
            may_stop = int(end - edge > _SHORT)
            while edge < end and not found & may_stop:
                other = neighbours[edge]
                found |= firing[unsigned(other >> 6)] >> (other & 63)
                edge += 1
            woken |= (found & 1) << bit
        add_bits(awake, word, woken)
