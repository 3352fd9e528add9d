"""Machine instructions for kernels. Compiling swaps each for its namesake in `intrinsics`."""

import ctypes
import functools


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


def duplicate(address: int, length: int) -> int:
    """Copy bytes into new memory from malloc, and return its address."""
    copy: int = _libc().malloc(max(length, 1))
    if not copy:
        raise MemoryError
    copy_bytes(copy, address, length)
    return copy


def copy_bytes(destination: int, source: int, length: int) -> None:
    ctypes.memmove(destination, source, length)


def release(address: int) -> None:
    """Free memory from malloc."""
    _libc().free(address)


@functools.cache
def _libc() -> ctypes.CDLL:
    libc = ctypes.CDLL(None)
    libc.malloc.argtypes, libc.malloc.restype = [ctypes.c_size_t], ctypes.c_void_p
    libc.free.argtypes, libc.free.restype = [ctypes.c_void_p], None
    return libc
