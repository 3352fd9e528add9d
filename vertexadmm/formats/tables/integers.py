"""Parse a table of nothing but whole numbers, on all cores and into as few bytes as hold them.

A number is read eight digits at a time (Lemire, 2021, "Number parsing at a gigabyte per second").
"""

import numpy as np

from ...arrays import Array
from ...native.kernel import kernel
from ...native.parallel import map_threads, threads_for
from ...native.primitives import lowest_bit, peek, unsigned

_PARSED, _NOT_PLAIN, _TOO_LARGE = range(3)
_NEWLINE, _ZERO, _MOST_DIGITS = 10, 48, 18
_EACH_BYTE = 0x0101010101010101


def parse_integers(content: bytes, separator: str, width: int) -> Array | None:
    """A row for each column, as int32 if that holds them.

    None unless each line is `width` numbers with no sign, leading zero or other character.
    """
    text = np.frombuffer(content, np.uint8)
    threads = threads_for(len(content) // 8)
    cuts = (content.find(b"\n", len(content) * k // threads) + 1 for k in range(1, threads))
    bounds = [0, *(cut or len(content) for cut in cuts), len(content)]
    counts = map_threads(lambda k: _count_lines(text[bounds[k] : bounds[k + 1]]), range(threads))
    if not content or 2 * width * sum(counts) > len(content) + 1:
        return None

    def parse(dtype: type[np.signedinteger]) -> tuple[Array, set[int]]:
        columns = np.empty((width, sum(counts)), dtype)

        def parse_part(k: int) -> int:
            part, cells = text[bounds[k] : bounds[k + 1]], columns.ravel()[sum(counts[:k]) :]
            shape = (counts[k], width, sum(counts))
            return _parse(
                part, part.ctypes.data, ord(separator), *shape, np.iinfo(dtype).max, cells
            )

        return columns, set(map_threads(parse_part, range(threads)))

    columns, outcomes = parse(np.int32)
    if _TOO_LARGE in outcomes and _NOT_PLAIN not in outcomes:
        columns, outcomes = parse(np.int64)
    return columns if outcomes == {_PARSED} else None


@kernel
def _count_lines(text: Array) -> int:
    count = 0
    for start in range(0, len(text) - 127, 128):  # in bytes, which fill the vector registers
        in_block = np.uint8(0)
        for place in range(128):
            in_block = np.uint8(in_block + (text[unsigned(start + place)] == _NEWLINE))
        count += unsigned(in_block)  # type: ignore[arg-type]
    for place in range(len(text) // 128 * 128, len(text)):
        count += text[unsigned(place)] == _NEWLINE
    return count + (len(text) > 0 and text[len(text) - 1] != _NEWLINE)


@kernel
def _parse(
    text: Array,
    address: int,
    separator: int,
    rows: int,
    width: int,
    stride: int,
    most: int,
    cells: Array,
) -> int:
    place = 0
    for row in range(rows):
        for column in range(width):
            start, number = place, 0
            if place + 8 <= len(text):
                number, digits = _leading_digits(peek(address + place))
                place += digits
            while place < len(text) and 0 <= unsigned(text[unsigned(place)]) - _ZERO <= 9:
                if place - start == _MOST_DIGITS:
                    return _NOT_PLAIN
                number, place = 10 * number + unsigned(text[unsigned(place)]) - _ZERO, place + 1
            ending = unsigned(text[unsigned(place)]) if place < len(text) else _NEWLINE
            if place == start or ending != (separator if column < width - 1 else _NEWLINE):
                return _NOT_PLAIN
            if text[unsigned(start)] == _ZERO and place > start + 1:
                return _NOT_PLAIN
            if number > most:
                return _TOO_LARGE
            cells[unsigned(column * stride + row)], place = number, place + 1
    return _PARSED


def _leading_digits(word: int) -> tuple[int, int]:
    """The number that eight bytes start with, and how many of them are its digits."""
    values = word ^ _ZERO * _EACH_BYTE
    low = values & 0x0F * _EACH_BYTE
    others = (values ^ low) | ((low + 6 * _EACH_BYTE) & 0x10 * _EACH_BYTE)
    digits = lowest_bit(others) >> 3 if others else 8
    number = low << (64 - 8 * digits) if digits else 0
    number = (number * 10 + (number >> 8)) & 0x00FF00FF00FF00FF
    number = (number * 100 + (number >> 16)) & 0x0000FFFF0000FFFF
    return (number & 0xFFFFFFFF) * 10_000 + (number >> 32), digits
