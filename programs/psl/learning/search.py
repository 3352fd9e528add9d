"""Search for good weights by their score alone, which needs no gradient.

The first trials are scattered widely around the given weights. The rest vary the best so far, by a
stride that grows after a gain and shrinks after a miss: the (1+1) evolution strategy with the rule
of one fifth (Rechenberg, 1973). Each inference starts from the last, which is then close by.
"""

import numpy as np

from vertexadmm.extend import Array

from .descent import moved

_SCATTERED_SHARE = 0.25
# Standard deviations of the change in a weight's logarithm.
_SCATTER, _FIRST_STRIDE, _SHORTEST_STRIDE, _LONGER = 1.5, 0.8, 0.1, 1.5
# A trial near the best changes about this many weights.
_VARIED = 3


class Search:
    """The trials are the same in every run."""

    def __init__(self, weights: Array, trials: int) -> None:
        self._first = self._best = weights
        self._best_rank: tuple[float, float] | None = None
        self._scattered, self._taken = int(_SCATTERED_SHARE * trials), 0
        self._stride, self._random = _FIRST_STRIDE, np.random.default_rng(0)

    def step(self, weights: Array, rank: tuple[float, float]) -> Array:
        """The next weights to try, after these have got this rank."""
        if is_better := self._best_rank is None or rank > self._best_rank:
            self._best, self._best_rank = weights, rank
        self._taken += 1
        changes = self._random.normal(size=len(weights))
        if self._taken <= self._scattered:
            return moved(self._first, _SCATTER * changes)
        self._stride *= _LONGER if is_better else _LONGER**-0.25
        if not _SHORTEST_STRIDE <= self._stride <= _SCATTER:  # on a flat, look further again
            self._stride = _FIRST_STRIDE
        is_varied = self._random.random(len(weights)) < _VARIED / len(weights)
        is_varied[self._random.integers(len(weights))] = True
        return moved(self._best, self._stride * changes * is_varied)
