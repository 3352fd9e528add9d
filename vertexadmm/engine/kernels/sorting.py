"""Sort a gathered list without allocating. Its items are rows of `width` numbers, end to end.

Neighbours often come in a few ascending runs, which a natural merge sort passes over only once or
twice (Knuth, volume 3, section 5.2.4). NaN comes last, as in numpy.
"""

from ...arrays import Array
from ...native.primitives import unsigned

_SHORT = 12


def sort_rows(items: Array, count: int, width: int) -> None:
    """Sort the first `count` rows. `items` has room for twice as many, and one more."""
    if count <= _SHORT:
        for row in range(1, count):
            _copy(items, row, count, width)
            while row and _before(items, count, row - 1, width):
                _copy(items, row - 1, row, width)
                row -= 1
            _copy(items, count, row, width)
        return
    source, destination = 0, count
    while True:
        middle = _run_end(items, source, source + count, width)
        if middle == source + count:
            break
        start = source
        while start < source + count:
            stop = _run_end(items, middle, source + count, width)
            _merge(items, start, middle, stop, destination + start - source, width)
            start, middle = stop, _run_end(items, stop, source + count, width)
        source, destination = destination, source
    for row in range(source):
        _copy(items, count + row, row, width)


def _run_end(items: Array, row: int, stop: int, width: int) -> int:
    row += 1
    while row < stop and not _before(items, row, row - 1, width):
        row += 1
    return row if row < stop else stop


def _merge(items: Array, left: int, middle: int, stop: int, destination: int, width: int) -> None:
    right = middle
    for row in range(destination, destination + stop - left):
        takes_right = left == middle or (right < stop and _before(items, right, left, width))
        _copy(items, right if takes_right else left, row, width)
        right, left = right + takes_right, left + 1 - takes_right


def _before(items: Array, one: int, other: int, width: int) -> bool:
    for column in range(width):
        a, b = items[unsigned(one * width + column)], items[unsigned(other * width + column)]
        is_less = (a < b) | ((b != b) & (a == a))
        if column == width - 1 or is_less or b < a or (a != a and b == b):
            return bool(is_less)
    return False


def _copy(items: Array, source: int, destination: int, width: int) -> None:
    for column in range(width):
        items[unsigned(destination * width + column)] = items[unsigned(source * width + column)]
