"""Read a file of atoms in one compiled pass, if it is as plain as most are.

That is ASCII without spaces, with a tab between fields. Any other file is left to `read_table`,
which also finds the words for what is wrong.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vertexadmm.extend import INDEX_LIMIT, Array, kernel, unsigned

from .constants import MOST_DIGITS, Constants
from .project import Kind
from .relation import Atoms

_TAB, _NEWLINE, _MINUS, _POINT, _ZERO = b"\t\n-.0"
# So many digits fit an integer. So many make one that a double holds exactly, and dividing
# that by a power of ten rounds correctly (Clinger, 1990).
_INTEGER_DIGITS, _VALUE_DIGITS = 18, 15
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_VALUE_DIGITS + 1)])
# Any other value is copied to a cell of this size, from which numpy reads it.
_SPELLED_BYTES = 24
_NUMBER_BYTES = tuple(b"0123456789.eE+-")
_FIRST_LINE_BYTES = 1 << 16


def plain_size(path: Path) -> int:
    """The bytes of a file that can be read twice; 0 for a pipe, say."""
    try:
        return path.stat().st_size if str(path) != "-" and path.is_file() else 0
    except OSError:
        return 0


def read_plain(path: Path, kinds: Sequence[Kind], constants: Constants) -> Atoms | None:
    """None unless the file is plain and every line is a valid atom."""
    if "number" in kinds or not 0 < plain_size(path) < INDEX_LIMIT:
        return None
    try:
        text = np.fromfile(path, np.uint8)
    except OSError:
        return None
    if not len(text) or text[-1] != _NEWLINE:
        text = np.append(text, np.uint8(_NEWLINE))
    width = text[:_FIRST_LINE_BYTES].tobytes().partition(b"\n")[0].count(b"\t") + 1
    rows = sum(
        int(np.count_nonzero(text[start : start + (1 << 16)] == _NEWLINE))
        for start in range(0, len(text), 1 << 16)
    )
    if width - len(kinds) not in (0, 1) or 2 * width * rows > len(text):
        return None

    # In a single column, a comma or a semicolon may be a separator.
    is_plain = np.zeros(256, bool)
    is_plain[ord("!") : ord("~") + 1] = True
    is_plain[list(b'"#,;' if width == 1 else b'"#')] = False
    is_integer = np.array([kind == "integer" for kind in kinds])
    codes, lengths = (np.empty((len(kinds), rows), np.int32) for _ in range(2))
    values = np.empty(rows * (width - len(kinds)))
    spelled = np.zeros(len(values), f"S{_SPELLED_BYTES}")
    cells = (codes.ravel(), lengths.ravel(), values, spelled.view(np.uint8))
    if not _parse(text, rows, is_plain, is_integer, _POWERS_OF_TEN, *cells):
        return None
    is_spelled = np.isnan(values)
    try:
        values[is_spelled] = spelled[: np.count_nonzero(is_spelled)].astype(float)
    except ValueError:
        return None
    if not 0 <= values.min(initial=0) <= values.max(initial=0) <= 1:
        return None
    for column, own_lengths in zip(codes, lengths, strict=True):
        if column.min() < 0:
            constants.intern(text, column, own_lengths)
    return Atoms(list(codes), values if len(values) else np.broadcast_to(np.nan, rows))


@kernel
def _parse(
    text: Array,
    rows: int,
    is_plain: Array,
    is_integer: Array,
    powers_of_ten: Array,
    codes: Array,
    lengths: Array,
    values: Array,
    spelled: Array,
) -> int:
    """Whether the text is plain. Codes and lengths are as `Constants.intern` takes them."""
    place, arity, filled = 0, len(is_integer), 0
    for row in range(rows):
        for column in range(arity):
            start, cell = place, unsigned(column * rows + row)
            number, place = _digits(text, place, 0)
            digits = place - start
            while is_plain[text[unsigned(place)]]:
                place += 1
            ending = _TAB if column < arity - 1 or len(values) else _NEWLINE
            if place == start or text[unsigned(place)] != ending:
                return False
            if place - start == digits <= MOST_DIGITS and (
                digits == 1 or text[unsigned(start)] != _ZERO
            ):
                codes[cell] = number
            elif is_integer[column] and not _is_integer(text, start, place):
                return False
            else:
                codes[cell], lengths[cell] = -1 - start, place - start
            place += 1
        if len(values):
            value, end = _short_decimal(text, place, powers_of_ten)
            if np.isnan(value):
                end = place
                while text[end] in _NUMBER_BYTES and end - place < _SPELLED_BYTES:
                    spelled[filled + end - place] = text[end]
                    end += 1
                filled += _SPELLED_BYTES
            if text[unsigned(end)] != _NEWLINE:
                return False
            values[row], place = value, end + 1
    return True


def _short_decimal(text: Array, start: int, powers_of_ten: Array) -> tuple[float, int]:
    """The value, and where it ends. NaN unless it is a few digits that end their line."""
    number, end = _digits(text, start, 0)
    digits, decimals = end - start, 0
    if text[unsigned(end)] == _POINT:
        number, end = _digits(text, end + 1, number)
        decimals = end - start - digits - 1
    if 0 < digits <= _VALUE_DIGITS - decimals and text[unsigned(end)] == _NEWLINE:
        return number / powers_of_ten[decimals], end
    return np.nan, end


def _digits(text: Array, place: int, number: int) -> tuple[int, int]:
    """`number` with the digits from `place` on appended, if they are few; and where they end."""
    while 0 <= unsigned(text[unsigned(place)]) - _ZERO <= 9:
        number = 10 * (number & (1 << 59) - 1) + unsigned(text[unsigned(place)]) - _ZERO
        place += 1
    return number, place


def _is_integer(text: Array, start: int, end: int) -> bool:
    """Whether this is the one way to write a 64-bit integer other than 0."""
    start += text[start] == _MINUS
    is_short = 0 < end - start <= _INTEGER_DIGITS
    return bool(is_short and text[start] != _ZERO and _digits(text, start, 0)[1] == end)
