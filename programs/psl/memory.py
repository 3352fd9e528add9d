"""Ask the C library to keep freed memory while rules are ground, and to give it back after."""

import contextlib
import ctypes

import numpy as np

# About the memory that a thread needs for one piece of a join.
_PIECE_BYTES = 1 << 24


def keep_free_memory() -> None:
    """Or each piece's arrays would be mapped, and their pages faulted in, anew.

    glibc takes the largest block that it has seen freed as the size that is worth keeping.
    """
    np.empty(_PIECE_BYTES, np.uint8)


def return_free_memory() -> None:
    with contextlib.suppress(AttributeError):  # only glibc has this
        ctypes.CDLL(None).malloc_trim(0)
