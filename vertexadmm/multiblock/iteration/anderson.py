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
from ...native.chain import Stage, chained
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
#: The places of `Anderson.numbers`. `WORST` is the largest residual at which the last extrapolation
#: stands, or -1 if the last step was a plain one.
_COLUMNS, _STRIDE, _DRIFT, WORST = range(4)
_RELAXATION, _LEAP = range(2)


def memory_items(depth: int, is_single: bool) -> int:
    """An item's run: its last step, its last plain successor, and the differences of each.

    In single precision two differences take the room of one number. They only choose the
    extrapolation, so their rounding does not limit the accuracy.
    """
    return 2 + (depth if is_single else 2 * depth)


class Anderson:
    """`saved` holds what changes, as plain data. With a depth of 0, this does nothing."""

    def __init__(
        self,
        iterate: Iterate,
        depth: int,
        is_single: bool,
        relaxation: float,
        saved: dict[str, Any],
    ) -> None:
        self._iterate, self._items = iterate, memory_items(depth, is_single)
        precision = np.float32 if is_single else np.float64
        if not saved:
            saved.update(gram=np.zeros(depth * depth), lengths=np.zeros(depth))
        if "numbers" not in saved:  # release 0.1.0 saved each number under its name
            residual = saved.pop("residual", None)
            worst = _SAFEGUARD * residual if saved.pop("extrapolated", False) else -1
            first = {"columns": -1, "stride": 1, "drift": 0}
            saved["numbers"] = np.array([*map(saved.pop, first, first.values()), worst], float)
        self.numbers: Array = saved["numbers"]

        shard, segments = iterate.shard, iterate.segments if depth else []
        products, weights = np.zeros(2 * depth + 2 + _PADDING), np.zeros(depth)
        place, factors = np.array([0, 0, depth, self._items]), np.array([relaxation, 0.0])
        stages: list[Stage] = [_open_column.bind(self.numbers, place, products)]
        for s in segments:
            given = (factors, place, s.state, s.step, s.metric, s.memory, s.memory.view(precision))
            stages.append(shard.threaded(_record, *given, work=len(s.memory), sums=products))
        if shard.workers > 1:
            stages.append(lambda: np.copyto(products, shard.total(products)))
        scratch = (np.zeros(depth * depth), np.zeros(depth, np.int64), np.zeros(depth))
        history = (place, products, saved["gram"], saved["lengths"])
        stages.append(
            _plan.bind(self.numbers, iterate.square, factors, *history, *scratch, weights)
        )
        for s in segments:
            arrays = (
                self.numbers,
                place,
                weights,
                factors,
                s.memory,
                s.memory.view(precision),
                s.state,
            )
            stages.append(shard.threaded(_extrapolate, *arrays, work=len(s.memory)))
        #: Take the next step. `Iterate.square` must be up to date.
        self.advance = chained(stages)

    def forget(self) -> None:
        """The map has changed, so its history is void."""
        self.numbers[:] = -1, 1, 0, -1

    def undo(self) -> None:
        """Go back to the plain step that the last extrapolation replaced."""
        for segment in self._iterate.segments:
            segment.state[:] = segment.memory[1 :: self._items]
        self.forget()
        self.numbers[_COLUMNS] = 0


@kernel
def _open_column(numbers: Array, place: Array, products: Array) -> None:
    """`place` has the new column's place, the columns in use, the depth, and a run's length."""
    numbers[_COLUMNS] += 1
    columns, depth = int(numbers[_COLUMNS]), place[2]
    place[0], place[1] = max(columns - 1, 0) % depth, min(columns, depth)
    for j in range(len(products)):
        products[j] = 0.0


@kernel
def _plan(
    numbers: Array,
    square_residual: Array,
    factors: Array,
    place: Array,
    products: Array,
    gram: Array,
    lengths: Array,
    factor: Array,
    kept: Array,
    work: Array,
    weights: Array,
) -> None:
    """Find the weights, and how far to leap along a drift."""
    last = 2 * len(weights) + 1
    square, drift = products[last], numbers[_DRIFT]
    is_fitted = _fit(place, products, gram, lengths, factor, kept, work, weights) > 0
    goes_on = abs(math.sqrt(square) - drift) < _FORESEEN * drift
    is_drift = numbers[_COLUMNS] > 0 and products[last] > _UNCANCELLED**2 * square
    numbers[_DRIFT] = math.sqrt(products[last]) if is_drift else 0.0
    numbers[_STRIDE] = min(2 * numbers[_STRIDE], _LONGEST_STRIDE) if goes_on else 1.0
    worst = _SAFEGUARD * math.sqrt(abs(square_residual[0]))
    numbers[WORST] = worst if is_fitted or goes_on else -1.0
    factors[_LEAP] = (numbers[_STRIDE] - 1) * factors[_RELAXATION]


@kernel
def _extrapolate(
    chunk: int,
    chunks: int,
    numbers: Array,
    place: Array,
    weights: Array,
    factors: Array,
    memory: Array,
    differences: Array,
    state: Array,
) -> None:
    """Go to the fitted point, and `leap` times the step that is foreseen there further."""
    depth, used, items, leap = len(weights), place[1], place[3], factors[_LEAP]
    per_number = 8 // differences.itemsize
    for k in chunk_of(chunk, chunks, 0 if numbers[WORST] < 0 else len(state)):
        run, total = memory[unsigned(k * items) :], 0.0
        changes = differences[unsigned((k * items + 2) * per_number) :]
        moves = changes[unsigned(depth) :]
        for j in range(used):
            total += (moves[j] + leap * changes[j]) * weights[j]
        state[k] += leap * run[0] - total


@kernel
def _record(
    chunk: int,
    chunks: int,
    factors: Array,
    place: Array,
    state: Array,
    step: Array,
    metric: Array,
    memory: Array,
    differences: Array,
    sums: Array,
) -> None:
    """Take the plain step, and store the new column, and multiply all by it and by the step."""
    column, used, depth, items = unsigned(place[0]), place[1], place[2], place[3]
    move_column, per_number = unsigned(depth + column), 8 // differences.itemsize
    relaxation = factors[_RELAXATION]
    products = sums[chunk * (2 * depth + 2 + _PADDING) :]
    for j in range(2 * depth + 2 + _PADDING):
        products[j] = 0.0
    with_new, with_step, length = products[:depth], products[depth:], 0.0
    square = 0.0
    for k in chunk_of(chunk, chunks, len(state)):
        run = memory[unsigned(k * items) :]
        changes = differences[unsigned((k * items + 2) * per_number) :]
        weight = metric[k] ** 2 if len(metric) else 1.0
        plain = state[k] + relaxation * step[k]
        changes[column], changes[move_column] = step[k] - run[0], plain - run[1]
        run[0], run[1], state[k] = step[k], plain, plain
        length += weight * changes[move_column] * changes[move_column]
        square += weight * step[k] ** 2
        weighted_change, weighted_step = weight * changes[column], weight * step[k]
        for j in range(used if weight > 0 else 0):
            with_new[j] += changes[j] * weighted_change
            with_step[j] += changes[j] * weighted_step
    products[2 * depth] += length
    products[2 * depth + 1] += square


def _fit(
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
        if not square <= _MOST_LENGTH**2 * products[newest]:
            break
        rest, right = square + _REGULARISATION * lengths[j], products[depth + j]
        row = factor[count * depth :]
        for i in range(count):
            earlier, entry = factor[i * depth :], gram[j * depth + kept[i]]
            for k in range(i):
                entry -= row[k] * earlier[k]
            row[i] = entry / earlier[i]
            rest -= row[i] ** 2
            right -= row[i] * work[i]
        if rest > _LEAST_SINE**2 * square:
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
