"""Numbers as text, for kernels. Each `put` writes at `end`, and returns where the text now ends.

A double gets the fewest digits that read back as it (Giulietti, 2020, "The Schubfach way to render
doubles"), in the notation that polars gives other results.
"""

import functools

import numpy as np

from vertexadmm.extend import Array, unsigned

#: Of a double.
MOST_CHARACTERS = 24
_LEAST_POWER, _GREATEST_POWER = -292, 324
_ZERO, _POINT, _MINUS, _PLUS, _E = b"0.-+e"
_NAN, _INFINITY = tuple(b"NaN"), tuple(b"inf")
_HIDDEN_BIT, _LOW_HALF = 1 << 52, (1 << 32) - 1


@functools.cache
def powers_of_ten() -> Array:
    """The leading 128 bits of each, rounded up, as two words."""
    words: list[int] = []
    for power in range(_LEAST_POWER, _GREATEST_POWER + 1):
        shift = 127 - _binary_exponent(power)
        above = 10 ** max(power, 0) << max(shift, 0)
        words += divmod(-(-above // (10 ** max(-power, 0) << max(-shift, 0))), 1 << 64)
    return np.array(words, np.uint64)


def put_integer(text: Array, end: int, number: int) -> int:
    """`number` is 0 or more."""
    return _put_digits(text, end, number, _digit_count(number))


def put_double(text: Array, end: int, bits: int, powers: Array) -> int:
    """`bits` are the double's, and `powers` are `powers_of_ten`."""
    exponent, fraction = bits >> 52 & 0x7FF, bits & _HIDDEN_BIT - 1
    if bits < 0 and not (exponent == 0x7FF and fraction):
        text[end], end = _MINUS, end + 1
    if exponent == 0x7FF:
        text[end], text[end + 1], text[end + 2] = _NAN if fraction else _INFINITY
        return end + 3
    digits, power = _shortest(fraction, exponent, powers) if exponent or fraction else (0, 0)
    for zeros, factor in ((16, 10**16), (8, 10**8), (4, 10**4), (2, 100), (1, 10)):
        if digits and _divided(digits, 10)[0] == 0 and _divided(digits, factor)[0] == 0:
            digits, power = _divided(digits, factor)[1], power + zeros
    count = _digit_count(digits)
    whole = count + power  # the digits before the point
    if not -5 < whole <= 16:
        end = _put_with_point(text, end, digits, count, 1)
        text[end], text[end + 1] = _E, _MINUS if whole < 0 else _PLUS
        return put_integer(text, end + 2, abs(whole - 1))
    while power >= 0:
        digits, power = 10 * digits, power - 1
    return _put_with_point(text, end, digits, max(whole, 1) - power, max(whole, 1))


def _put_with_point(text: Array, end: int, number: int, count: int, whole: int) -> int:
    """`count` digits, with a point after the first `whole` of them if more follow."""
    if count == whole:
        return _put_digits(text, end, number, count)
    _put_digits(text, end + 1, number, count)
    for place in range(end, end + whole):
        text[unsigned(place)] = text[unsigned(place + 1)]
    text[unsigned(end + whole)] = _POINT
    return end + count + 1


def _put_digits(text: Array, end: int, number: int, count: int) -> int:
    """Two at a time, since each division waits for the one before."""
    for place in range(end + count - 2, end - 1, -2):
        pair, number = _divided(number, 100)
        ones, tens = _divided(pair, 10)
        text[unsigned(place)], text[unsigned(place + 1)] = _ZERO + tens, _ZERO + ones
    if count & 1:
        text[unsigned(end)] = _ZERO + number
    return end + count


def _divided(number: int, divisor: int) -> tuple[int, int]:
    """The remainder and the quotient, without the corrections that negative numbers need."""
    quotient = int(np.int64(np.uint64(number) // np.uint64(divisor)))
    return number - quotient * divisor, quotient


def _digit_count(number: int) -> int:
    """`number` is below 10 ** 18."""
    count, limit = (15, 10**15) if number >= 10**14 else (1, 10)
    while number >= limit:
        count, limit = count + 1, 10 * limit
    return count


def _shortest(fraction: int, exponent: int, powers: Array) -> tuple[int, int]:
    """The digits and the power of ten of the shortest decimal that rounds to a positive double."""
    significand = fraction | _HIDDEN_BIT if exponent else fraction
    twos, is_odd = max(exponent, 1) - 1075, significand & 1
    # Below a power of two, the next double is half as far.
    is_uneven = fraction == 0 and exponent > 1
    tens = (twos * 1262611 - (524031 if is_uneven else 0)) >> 22
    shift, place = twos + _binary_exponent(-tens) + 1, 2 * (-tens - _LEAST_POWER)
    high, low = powers[place], powers[place + 1]
    # The double and the ends of its rounding interval, in quarters of 10 ** tens.
    middle = _scaled(high, low, 4 * significand << shift)
    lower = _scaled(high, low, (4 * significand - (1 if is_uneven else 2)) << shift) + is_odd
    upper = _scaled(high, low, (4 * significand + 2) << shift) - is_odd

    digits = middle >> 2
    fewer = _divided(digits, 10)[1]
    if fewer and (lower <= 40 * fewer) != (40 * fewer + 40 <= upper):
        return fewer + (40 * fewer + 40 <= upper), tens + 1
    if (lower <= 4 * digits) != (4 * digits + 4 <= upper):
        return digits + (4 * digits + 4 <= upper), tens
    return digits + (middle + (digits & 1) > 4 * digits + 2), tens


def _binary_exponent(power: int) -> int:
    """The floor of log2(10 ** power)."""
    return power * 1741647 >> 19


def _scaled(high: np.uint64, low: np.uint64, number: int) -> int:
    """The top word of a 128-bit factor times `number`, made odd if it is not exact."""
    factor = np.uint64(number)
    carried = _high_product(low, factor)
    middle = high * factor + carried
    top = _high_product(high, factor) + np.uint64(middle < carried)
    return int(np.int64(top | np.uint64(middle > np.uint64(1))))


def _high_product(one: np.uint64, other: np.uint64) -> np.uint64:
    half, mask = np.uint64(32), np.uint64(_LOW_HALF)
    cross = (one >> half) * (other & mask) + ((one & mask) * (other & mask) >> half)
    carried = (one & mask) * (other >> half) + (cross & mask)
    return (one >> half) * (other >> half) + (cross >> half) + (carried >> half)
