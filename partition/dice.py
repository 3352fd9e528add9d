"""Random numbers inside kernels. The state has 32 bits, so that no product overflows."""

import numpy as np


def first_state(rng: np.random.Generator) -> int:
    return int(rng.integers(1 << 32))


def roll(state: int) -> int:
    return (state * 1664525 + 1013904223) & 0xFFFFFFFF


def below(state: int, limit: int) -> int:
    """A number from 0 to `limit - 1`, from the state's high bits, which are the good ones."""
    return (state * limit) >> 32
