"""The order of constants, for rules that compare them. Their codes do not show it."""

import bisect
from collections.abc import Callable
from typing import Any

import numpy as np

from vertexadmm.extend import Array

from .constants import Constants
from .index import Index
from .project import Kind

_VALUE_OF: dict[Kind, Callable[[str], Any]] = {"text": str, "integer": int, "number": float}


class Ranking:
    """Ranks that compare as the constants do. Those of `codes` are even, and any other is odd."""

    def __init__(self, codes: Array, kind: Kind, constants: Constants) -> None:
        self._value_of = _VALUE_OF[kind]
        self._index, texts = Index([codes], len(codes)), constants.texts()
        values = [self._value_of(texts[-1 - c] if c < 0 else str(c)) for c in codes.tolist()]
        order = sorted(range(len(values)), key=values.__getitem__)
        self._sorted = [values[place] for place in order]
        self._ranks = np.empty(len(codes), np.int64)
        self._ranks[order] = 2 * np.arange(len(codes))

    def of_codes(self, codes: Array) -> Array:
        return self._ranks.take(self._index.find([codes], len(codes)))

    def of_text(self, text: str) -> int:
        value = self._value_of(text)
        place = bisect.bisect_left(self._sorted, value)
        return 2 * place - (self._sorted[place : place + 1] != [value])
