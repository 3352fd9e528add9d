"""Machine instructions for kernels. Compiling swaps each for its namesake in `intrinsics`."""


def lowest_bit(word: int) -> int:
    """The position of the lowest set bit of a 64-bit word that is not zero."""
    return (word & -word).bit_length() - 1


def count_bits(word: int) -> int:
    """The number of set bits in a 64-bit word."""
    return (word & (2**64 - 1)).bit_count()
