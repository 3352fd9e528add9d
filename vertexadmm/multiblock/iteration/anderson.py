"""Anderson acceleration (type II), with a safeguard.

Let the columns of D be the differences of the last few steps, and those of M the differences of
the plain successors s + relaxation * step. The weights w minimise |step - D w|, and the new state
is the plain successor less M w. Columns are filtered by angle and by length, as in Pollock and
Rebholz (2023).

On a polyhedral problem the state often drifts for long by a constant step, which no combination of
earlier steps can cancel. That part of the step is doubled for as long as it stays constant.
"""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ...native.chain import chained
from ...native.kernel import kernel, unsigned
from ...native.team import chunk_of
from .iterate import Iterate

# An extrapolation is undone if it multiplies the residual by more than this.
_SAFEGUARD = 2.0
# Filters: a column goes if its sine to the newer ones is less, or its length over the newest more.
_LEAST_SINE = 1e-5
_MOST_LENGTH = 1e5
# Penalises the length of the extrapolation, which would be unbounded where the step is constant.
_REGULARISATION = 1e-10
# It is a drift if the fit leaves this share of the step, and the next is as long as foreseen.
_UNCANCELLED, _FORESEEN = 0.9, 0.02
_LONGEST_STRIDE = 2.0**20
# Numbers between the sums of two chunks, so that two threads never write to one cache line.
_PADDING = 8


def memory_items(depth: int) -> int:
    """An item's run: its last step, its last plain successor, and the differences of each."""
    return 2 * depth + 2


class Anderson:
    """`saved` holds what changes, as plain data."""

    def __init__(
        self, iterate: Iterate, depth: int, relaxation: float, saved: dict[str, Any]
    ) -> None:
        self._iterate, self._depth = iterate, depth
        self._relaxation, self._saved = relaxation, saved
        if not saved:
            saved.update(gram=np.zeros(depth * depth), lengths=np.zeros(depth))
            self.forget()
        self._runs = [s.memory.reshape(-1, memory_items(depth)) for s in iterate.segments]
        self._padded_products, self._weights = np.zeros(2 * depth + 2 + _PADDING), np.zeros(depth)
        self._products = self._padded_products[:-_PADDING]
        self._leap = np.zeros(1)
        self._place = np.array([0, 0, depth])
        numbers = np.array([relaxation])
        self._record = chained(
            iterate.shard.threaded(
                _record,
                *(numbers, self._place, s.state, s.step, s.metric, s.memory),
                work=len(s.memory),
                sums=self._padded_products,
            )
            for s in iterate.segments
        )
        limits = np.array([_LEAST_SINE, _MOST_LENGTH, _REGULARISATION])
        arrays = (limits, self._place, self._products, saved["gram"], saved["lengths"])
        scratch = (np.zeros(depth * depth), np.zeros(depth, np.int64), np.zeros(depth))
        self._fit = _fit.bind(*arrays, *scratch, self._weights)
        self._extrapolate = chained(
            iterate.shard.threaded(
                _extrapolate,
                *(self._place, self._weights, self._leap, s.memory, s.state),
                work=len(s.memory),
            )
            for s in iterate.segments
        )

    def forget(self) -> None:
        """The map has changed, so its history is void."""
        self._saved.update(columns=-1, extrapolated=False, residual=math.inf, stride=1.0, drift=0.0)

    def undo_if_worse(self, residual: float) -> bool:
        """Go back to the plain step that the last extrapolation replaced, if that went wrong."""
        saved = self._saved
        if not saved["extrapolated"] or residual <= _SAFEGUARD * saved["residual"]:
            return False
        for segment, runs in zip(self._iterate.segments, self._runs, strict=True):
            segment.state[:] = runs[:, 1]
        saved.update(columns=0, extrapolated=False, stride=1.0, drift=0.0)
        return True

    def advance(self, residual: float) -> None:
        saved, depth = self._saved, self._depth
        saved["columns"] = columns = saved["columns"] + 1
        self._place[0], self._place[1] = max(columns - 1, 0) % depth, min(columns, depth)
        self._products.fill(0)
        self._record()
        self._products[:] = self._iterate.shard.total(self._products)
        square = float(self._products[-1])
        is_fitted, drift = self._fit() > 0, saved["drift"]
        goes_on = abs(math.sqrt(square) - drift) < _FORESEEN * drift
        stride = min(2 * saved["stride"], _LONGEST_STRIDE) if goes_on else 1.0
        left = float(self._products[-1])
        drift = math.sqrt(left) if columns and left > _UNCANCELLED**2 * square else 0.0
        saved.update(residual=residual, extrapolated=is_fitted or goes_on)
        saved.update(stride=stride, drift=drift)
        if saved["extrapolated"]:
            self._leap[0] = (stride - 1) * self._relaxation
            self._extrapolate()


@kernel
def _extrapolate(
    chunk: int, chunks: int, place: Array, weights: Array, leap: Array, memory: Array, state: Array
) -> None:
    """Go to the fitted point, and `leap` times the step that is foreseen there further."""
    depth = len(weights)
    for k in chunk_of(chunk, chunks, len(state)):
        run, total = memory[k * (2 * depth + 2) :], 0.0
        changes, moves = run[2:], run[2 + depth :]
        for j in range(place[1]):
            total += (moves[j] + leap[0] * changes[j]) * weights[j]
        state[k] += leap[0] * run[0] - total


@kernel
def _record(
    chunk: int,
    chunks: int,
    numbers: Array,
    place: Array,
    state: Array,
    step: Array,
    metric: Array,
    memory: Array,
    sums: Array,
) -> None:
    """Take the plain step, and store the new column, and multiply all by it and by the step."""
    column, used, depth = unsigned(place[0]), place[1], place[2]
    products = sums[chunk * (2 * depth + 2 + _PADDING) :]
    for j in range(2 * depth + 2 + _PADDING):
        products[j] = 0.0
    with_new, with_step, length = products[:depth], products[depth:], 0.0
    square = 0.0
    for k in chunk_of(chunk, chunks, len(state)):
        run = memory[k * (2 * depth + 2) :]
        weight, plain = metric[k] ** 2 if len(metric) else 1.0, state[k] + numbers[0] * step[k]
        change, moved = step[k] - run[0], plain - run[1]
        run[0], run[1], state[k] = step[k], plain, plain
        run[2 + column], run[2 + depth + column] = change, moved
        length += weight * moved**2
        square += weight * step[k] ** 2
        changes, weighted_change, weighted_step = run[2:], weight * change, weight * step[k]
        for j in range(used if weight > 0 else 0):
            with_new[j] += changes[j] * weighted_change
            with_step[j] += changes[j] * weighted_step
    products[2 * depth] += length
    products[2 * depth + 1] += square


@kernel
def _fit(
    limits: Array,
    place: Array,
    products: Array,
    gram: Array,
    lengths: Array,
    factor: Array,
    kept: Array,
    work: Array,
    weights: Array,
) -> int:
    """Least squares by Cholesky, newest column first, which shows the sines. Count those kept.

    The last product, the square of the step, becomes that of what the fit leaves of it.
    """
    depth, newest, used = len(weights), place[0], place[1]
    lengths[newest] = products[2 * depth]
    for j in range(used):
        gram[newest * depth + j] = gram[j * depth + newest] = products[j]
        weights[j] = 0.0
    count = 0
    for age in range(used):
        j = (newest - age + depth) % depth
        square = gram[j * depth + j]
        if not square <= limits[1] ** 2 * products[newest]:
            break
        rest, right = square + limits[2] * lengths[j], products[depth + j]
        row = factor[count * depth :]
        for i in range(count):
            earlier, entry = factor[i * depth :], gram[j * depth + kept[i]]
            for k in range(i):
                entry -= row[k] * earlier[k]
            row[i] = entry / earlier[i]
            rest -= row[i] ** 2
            right -= row[i] * work[i]
        if rest > limits[0] ** 2 * square:
            row[count], kept[count] = math.sqrt(rest), j
            work[count] = right / row[count]
            products[2 * depth + 1] -= work[count] ** 2
            count += 1
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, count):
            work[i] -= factor[k * depth + i] * work[k]
        work[i] /= factor[i * depth + i]
        weights[kept[i]] = work[i]
    return count
