"""`self.random`: numbers that are a hash of the seed, the superstep, and the vertex or edge.

Nothing is carried from one draw to the next, so no worker, thread or checkpoint can change them.
This is a counter-based generator (Salmon et al., 2011). Python steps call the same function.
"""

from ...native.primitives import scramble, wrapping_add

# 2 ** 64 over the golden ratio, as a signed word. Adding it keeps 0 from being scrambled to 0.
_OFFSET = -0x61C8864680B583EB
_BITS = 53


def draw(seed: int, superstep: int, space: int, number: int, count: int) -> float:
    """The draw after `count` others for a vertex or an edge: uniform, from 0 and below 1."""
    state = _absorb(_absorb(_absorb(_absorb(0, seed), superstep), space << 32 | number), count)
    return (state & ((1 << _BITS) - 1)) / (1 << _BITS)


def _absorb(state: int, word: int) -> int:
    return scramble(state ^ scramble(wrapping_add(word, _OFFSET)))
