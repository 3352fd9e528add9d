"""Quick 64-bit hashes of large arrays, which tell whether what was made from them still holds.

They guard against mistakes, such as weights changed in place, and not against an attacker.
"""

import numpy as np

from ..arrays import Array
from ..native.kernel import kernel
from ..native.parallel import over_items, over_lists
from ..native.primitives import scramble, unsigned, wrapping_add

_GOLDEN = 0x9E3779B9
_WHOLE_BYTES = 1 << 12
_NO_WEIGHTS = np.zeros(0, np.int64)


def checksum(values: Array | None) -> object:
    if values is None:
        return None
    content = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
    words = content[: len(content) // 8 * 8 * (len(content) > _WHOLE_BYTES)].view(np.int64)
    total = sum(over_items(_hash_words, len(words), words)) % 2**64 if len(words) else 0
    return np.asarray(values).dtype.str, np.shape(values), total, content[words.nbytes :].tobytes()


def is_symmetric(offsets: Array, targets: Array, weights: Array | None = None) -> bool:
    """Whether the edges and their reverses are the same multiset, with the weights if given."""
    bits = _NO_WEIGHTS if weights is None else weights.view(np.int64)
    return sum(over_lists(_hash_asymmetry, offsets, targets, bits)) % 2**64 == 0


@kernel
def _hash_words(start: int, stop: int, words: Array) -> int:
    total = 0
    for place in range(start, stop):
        total = wrapping_add(total, scramble(words[unsigned(place)] ^ (place * _GOLDEN)))
    return total


@kernel
def _hash_asymmetry(start: int, stop: int, offsets: Array, targets: Array, weights: Array) -> int:
    """Upward edges add the hash of their ends and weight, and downward ones take it away."""
    total = 0
    for v in range(start, stop):
        for edge in range(offsets[v], offsets[v + 1]):
            other = targets[unsigned(edge)]
            ends = v << 32 | other if v < other else other << 32 | v
            hashed = scramble(ends ^ scramble(weights[unsigned(edge)]) if len(weights) else ends)
            total = wrapping_add(total, (hashed >> 1) * (int(v < other) - int(v > other)))
    return total
