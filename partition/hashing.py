"""What the methods that hash vertices or edges share."""

import numpy as np

from vertexadmm.extend import Array


def hashed(count: int, parts: int, seed: int) -> Array:
    """An ideal hash function, as a table: a random part for each of `count` items."""
    return np.random.default_rng(seed).integers(parts, size=count, dtype=np.uint16)
