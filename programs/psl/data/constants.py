"""The constants of a database, as 32-bit codes.

A whole number of at most nine digits is its own code. Any other constant is known by its text, and
those texts have the codes -1, -2, and so on.
"""

import re
import threading
from typing import TYPE_CHECKING, Any

import numpy as np

from vertexadmm.extend import Array, kernel, unsigned

from .project import Kind

if TYPE_CHECKING:
    import polars as pl

MOST_DIGITS = 9
_NUMERAL = rf"^(0|[1-9][0-9]{{0,{MOST_DIGITS - 1}}})$"
# Follows each text, since UTF-8 never has this byte.
_END = 0xFF
_LOW_HALF = (1 << 32) - 1


class Constants:
    """It only grows, so the copies of a database share it."""

    def __init__(self) -> None:
        #: Text `n`, whose code is `-1 - n`, is `pool[starts[n] : starts[n + 1] - 1]`.
        self.pool, self.starts = np.empty(1 << 12, np.uint8), np.zeros(1 << 9, np.int64)
        # An open hash table. A slot has 31 bits of a text's hash, and below them `n + 1`.
        self._slots = np.zeros(2 * len(self.starts), np.int64)
        self._count = np.zeros(1, np.int64)
        self._texts: list[str] = []
        self._known: dict[str, int] = {}
        self._lock = threading.Lock()

    def __len__(self) -> int:
        """The number of texts."""
        return int(self._count[0])

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def intern(self, text: Array, codes: Array, lengths: Array) -> None:
        """Replace each negative code, `-1 - start`, with that of the bytes of `text` from there."""
        with self._lock:
            row = 0
            while True:
                tables = (self._slots, self.pool, self.starts, self._count)
                if (row := _intern(row, text, codes, lengths, *tables)) == len(codes):
                    return
                self._make_room(int(lengths[row]) + 1)

    def code_of(self, text: str) -> int:
        """`text` is a constant as result files have it."""
        if re.fullmatch(_NUMERAL, text):
            return int(text)
        if text not in self._known:
            content = np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)
            codes = np.full(1, -1, np.int32)
            self.intern(content, codes, np.full(1, len(content), np.int32))
            self._known[text] = int(codes[0])
        return self._known[text]

    def text_of(self, code: int) -> str:
        return str(code) if code >= 0 else self.texts()[-1 - code]

    def texts(self) -> list[str]:
        with self._lock:
            new = self.pool[self.starts[len(self._texts)] : self.starts[len(self)]].tobytes()
            self._texts += (text.decode(errors="replace") for text in new.split(b"\xff")[:-1])
            return self._texts

    def encode(self, column: "pl.Series", kind: Kind) -> Array:
        """The codes of a column of this kind, which has no nulls."""
        import polars as pl

        if kind == "number":
            column = pl.Series(column.to_numpy() + 0.0)  # -0.0 is the constant 0.0
        if kind == "integer":
            is_numeral = column.is_between(0, 10**MOST_DIGITS - 1)
        else:
            column = column.cast(pl.String)
            is_numeral = column.str.contains(_NUMERAL)
        codes = column.cast(pl.Int32, strict=False).fill_null(0).to_numpy().copy()
        others = np.flatnonzero(~is_numeral.to_numpy())
        # In blocks, since a text's place in its block must fit a code.
        for rows in np.split(others, range(1 << 16, len(others), 1 << 16)) if len(others) else ():
            texts = column.gather(rows).cast(pl.String)
            lengths = texts.str.len_bytes().to_numpy().astype(np.int32)
            found = lengths - np.cumsum(lengths, dtype=np.int32) - 1
            self.intern(np.frombuffer(texts.str.join("").item().encode(), np.uint8), found, lengths)
            codes[rows] = found
        return codes

    def decode(self, codes: Array, kind: Kind) -> "pl.Series":
        import polars as pl

        dtype = {"text": pl.String, "integer": pl.Int64, "number": pl.Float64}[kind]
        column = pl.Series(codes).cast(dtype)
        if not len(rows := np.flatnonzero(codes < 0)):
            return column
        numbers, texts = -1 - codes[rows], self.texts()
        if len(rows) < len(texts):
            found = pl.Series([texts[number] for number in numbers.tolist()])
        else:
            found = pl.Series(texts).gather(numbers)
        return column.scatter(rows, found.cast(dtype))

    def most_bytes(self, codes: Array) -> int:
        """At least the length of these constants' texts together."""
        numbers = -1 - codes[codes < 0]
        lengths = self.starts[numbers + 1] - self.starts[numbers]
        return MOST_DIGITS * len(codes) + int(lengths.sum())

    def may_look_alike(self) -> bool:
        """False if no two texts can differ only in Unicode form, spaces, case or a final `.0`."""
        content = self.pool[: self.starts[len(self)]].tobytes()
        if content.translate(None, bytes([*range(33, 127), _END])):
            return True
        if re.search(rb"\.0+\xff", content):
            return True
        if (lower := content.lower()) == content:
            return False
        return len(set(lower.split(b"\xff")[:-1])) < len(self)

    def _make_room(self, length: int) -> None:
        if (needed := int(self.starts[len(self)]) + length) > len(self.pool):
            self.pool = _grown(self.pool, 4 * needed)
        if len(self) + 1 == len(self.starts):
            self.starts = _grown(self.starts, 4 * len(self.starts))
            old, self._slots = self._slots, np.zeros(2 * len(self.starts), np.int64)
            _rehash(old, self._slots)


def _grown(array: Array, length: int) -> Array:
    grown = np.empty(length, array.dtype)
    grown[: len(array)] = array
    return grown


@kernel
def _intern(
    first: int,
    text: Array,
    codes: Array,
    lengths: Array,
    slots: Array,
    pool: Array,
    starts: Array,
    count: Array,
) -> int:
    """Returns the row for whose text there is no room, or else the number of rows."""
    for row in range(first, len(codes)):
        if codes[row] >= 0:
            continue
        word = text[-1 - codes[row] : -1 - codes[row] + lengths[row]]
        hashed = _hash(word)
        slot = hashed & (len(slots) - 1)
        while slots[slot]:
            number = (slots[slot] & _LOW_HALF) - 1
            if slots[slot] >> 32 == hashed and _same(
                word, pool[starts[number] : starts[number + 1] - 1]
            ):
                break
            slot = (slot + 1) & (len(slots) - 1)
        if not slots[slot]:
            number = count[0]
            if number + 1 == len(starts) or starts[number] + len(word) >= len(pool):
                return row
            for place in range(len(word)):
                pool[starts[number] + place] = word[place]
            pool[starts[number] + len(word)] = _END
            starts[number + 1] = starts[number] + len(word) + 1
            slots[slot], count[0] = hashed << 32 | number + 1, number + 1
        codes[row] = -(slots[slot] & _LOW_HALF)
    return len(codes)


def _hash(word: Array) -> int:
    """FNV-1a, with a last multiplication that brings the last byte into the top 31 bits."""
    hashed = np.uint64(0xCBF29CE484222325)
    for place in range(len(word)):
        hashed = (hashed ^ np.uint64(word[place])) * np.uint64(0x100000001B3)
    return int(np.int64((hashed * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(33)))


def _same(one: Array, other: Array) -> bool:
    if len(one) != len(other):
        return False
    differences = 0
    for place in range(len(one)):
        differences += one[unsigned(place)] != other[unsigned(place)]
    return differences == 0


@kernel
def _rehash(old: Array, slots: Array) -> None:
    for place in range(len(old)):
        if old[place]:
            slot = (old[place] >> 32) & (len(slots) - 1)
            while slots[slot]:
                slot = (slot + 1) & (len(slots) - 1)
            slots[slot] = old[place]
