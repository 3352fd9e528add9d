"""Wake the neighbours of the vertices whose apply returned true, which are said to fire.

Few firing vertices push along their own edges. Many are found sooner by the others, which pull
along the reversed edges and stop at the first hit (Beamer et al., 2012).
"""

from ...native.kinds import Floats, Indices, Words
from ...native.primitives import drop_lowest_bit, lowest_bit, pack_flags, prefetch, unsigned
from ..bitsets import add_bits, chunk_of, next_batch, next_word, word_count

PUSH, PULL = 0, 1
# In pushed edges: what a pull costs for each vertex, before it looks at any edge.
_PULL_OVERHEAD = 3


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


def choose_direction(firing: Words, offsets: Indices, receivers: int, work: Floats) -> None:
    """Set `work[PUSH]` or `work[PULL]` to the edges that it will visit, and the other to -1."""
    pushed, words = 0, word_count(firing)
    word = next_word(firing, 0, words)
    while word < words:
        bits = firing[unsigned(word)]
        while bits:
            v = unsigned(word * 64 + lowest_bit(bits))
            pushed, bits = pushed + offsets[v + 1] - offsets[v], drop_lowest_bit(bits)
        word = next_word(firing, word + 1, words)
    # One edge in edges / pushed is a hit.
    edges = offsets[len(offsets) - 1]
    pulled = receivers * (_PULL_OVERHEAD + edges / (pushed + 1))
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
    batch: Indices,
    offsets: Indices,
    neighbours: Indices,
) -> None:
    size = len(offsets) - 1
    first, stop = chunk_of(bounds, chunk, chunks)
    for word in range(first, stop):
        woken = 0
        for v in range(word * 64, word * 64 + 64 if word < size >> 6 else size):
            prefetch(neighbours, offsets[unsigned(v)] + 256)
            for edge in range(offsets[unsigned(v)], offsets[unsigned(v + 1)]):
                other = neighbours[unsigned(edge)]
                if firing[unsigned(other >> 6)] >> (other & 63) & 1:
                    woken |= 1 << (v & 63)
                    break
        add_bits(awake, word, woken)
