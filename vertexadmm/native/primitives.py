"""Machine instructions for kernels. Each compiles to its namesake in `intrinsics` or `simd`.

Those that Python steps need too have a body here. The others run only in kernels.
"""

from typing import Any

import numpy as np

_ONLY_COMPILED = "this runs only in a kernel"
SCRAMBLE_FACTORS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


def unsigned(index: int) -> int:
    """Show the compiler that an index is not negative, so that it omits the test for `x[-1]`.

    Args:
        index: An integer that is 0 or more.
    """
    return index & 0x7FFFFFFFFFFFFFFF


def lowest_bit(word: int) -> int:
    """The position of the lowest set bit of a 64-bit word that is not zero."""
    return (word & -word).bit_length() - 1


def count_bits(word: int) -> int:
    """The number of set bits in a 64-bit word."""
    return (word & (2**64 - 1)).bit_count()


def drop_lowest_bit(word: int) -> int:
    """Written out, this would overflow on the top bit, and numba assumes that nothing does."""
    return 0 if word == -(2**63) else word & (word - 1)


def pack_flags(word: int) -> int:
    """The low bit of each of a word's eight bytes, as one byte."""
    return sum(((word >> 8 * place) & 1) << place for place in range(8))


def wrapping_add(one: int, other: int) -> int:
    """The sum modulo 2 ** 64."""
    return (one + other + 2**63) % 2**64 - 2**63


def scramble(word: int) -> int:
    """A hash of a word. The multipliers are those of SplitMix64 (Steele et al., 2014)."""
    word %= 2**64
    for factor in SCRAMBLE_FACTORS:
        word = (word ^ word >> 31) * factor % 2**64
    return wrapping_add(word ^ word >> 31, 0)


def prefetch(vector: Any, index: int) -> None:
    """In a kernel, start loading an item into the cache.

    Args:
        vector: The array.
        index: The item's place, which may be out of bounds.
    """


def peek(address: int) -> int:
    """The word at an address."""
    raise TypeError(_ONLY_COMPILED)


def poke(address: int, value: int) -> None:
    """Write the word at an address."""
    raise TypeError(_ONLY_COMPILED)


def numbers_at(address: int, count: int, like: Any) -> Any:
    """The memory at an address, as a vector of the same type as `like`."""
    raise TypeError(_ONLY_COMPILED)


def copy_bytes(destination: int, source: int, length: int) -> None:
    """memcpy."""
    raise TypeError(_ONLY_COMPILED)


def reserve(length: int) -> int:
    """malloc, which raises MemoryError if it fails."""
    raise TypeError(_ONLY_COMPILED)


def release(address: int) -> None:
    """Free memory from `reserve`."""
    raise TypeError(_ONLY_COMPILED)


def advise_memory(address: int, length: int, advice: int) -> None:
    """madvise."""
    raise TypeError(_ONLY_COMPILED)


def yield_core() -> None:
    """Let another thread have this core, if one is waiting for it."""
    raise TypeError(_ONLY_COMPILED)


def read_pipe(pipe: int, address: int, length: int) -> int:
    """read(2)."""
    raise TypeError(_ONLY_COMPILED)


def write_pipe(pipe: int, address: int, length: int) -> int:
    """write(2)."""
    raise TypeError(_ONLY_COMPILED)


def try_call(block: int) -> int:
    """Run the `Call` with this `address`. Return whether it raised; its block has the result."""
    raise TypeError(_ONLY_COMPILED)


def raise_again(block: int) -> None:
    """Raise what `try_call` has caught."""
    raise TypeError(_ONLY_COMPILED)


def atomic_load(vector: Any, index: int) -> int:
    """An item, and with it all that was written before its `atomic_store`."""
    return int(vector[index])


def atomic_store(vector: Any, index: int, value: int) -> None:
    """Write an item that other threads read."""
    vector[index] = value


def atomic_add(vector: Any, index: int, value: int) -> int:
    """Add to an item, and return what it was."""
    raise TypeError(_ONLY_COMPILED)


def compare_and_swap(vector: Any, index: int, expected: int, value: int) -> int:
    """Write an item if it is as expected, and return what it was."""
    found = int(vector[index])
    vector[index] = value if found == expected else found
    return found


def zero_vector(width: int) -> Any:
    """A vector (see `simd`) of a width that is known when compiling."""
    return np.zeros(width)


def resized(vector: Any, like: Any) -> Any:
    """`vector`, cut or padded with zeros to the width of `like`."""
    return np.append(vector, np.zeros(len(like)))[: len(like)]


def vector_at(array: Any, start: int, like: Any) -> Any:
    """The items of a contiguous array from `start` on, as a vector as wide as `like`."""
    return array.ravel()[start : start + len(like)].copy()


def view_at(array: Any, start: int, shape: tuple[int, ...]) -> Any:
    """The items of a contiguous vector from `start` on, as an array of this shape."""
    return array[start : start + np.prod(shape)].reshape(shape)


def as_array(vector: Any) -> Any:
    """A copy that can be written. It is on the stack, so the caller must not return it."""
    return np.array(vector)
