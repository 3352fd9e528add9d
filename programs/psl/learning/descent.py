"""Step rule weights downhill.

Steps change the weights' logarithms, so that light and heavy rules move alike. Their sum stays.
"""

import numpy as np

from vertexadmm.extend import Array

_FIRST_STRIDE, _LONGEST_STRIDE, _LONGER, _SHORTER = 0.7, 1.0, 1.2, 0.5
# A step that raises the loss by more than this factor is taken back.
_SETBACK = 1.01
# The loss has levelled off when this many steps together lower it by less than this share.
_PATIENCE, _LEAST_GAIN = 3, 0.005
_FIRST_RATE, _MOMENTUM, _MEMORY = 0.4, 0.6, 0.9


class Rprop:
    """For a smooth loss. A weight's stride grows while its slope keeps its sign, else shrinks."""

    def __init__(self) -> None:
        #: Where the last step started, and which way was down there.
        self._weights, self._downhill = np.zeros(1), np.zeros(1)
        self._strides = np.full(1, _FIRST_STRIDE)
        #: The losses of the steps that were not taken back.
        self._losses: list[float] = []

    def levels_off(self, loss: float) -> bool:
        if len(self._losses) < _PATIENCE or self._is_setback(loss):
            return False
        losses = [*self._losses, loss]
        return min(losses) >= (1 - _LEAST_GAIN) * min(losses[:-_PATIENCE])

    def step(self, weights: Array, gradient: Array, loss: float) -> Array:
        slopes = _slopes(weights, gradient)
        # Rounding has a sign too, and would move a weight that makes no difference.
        downhill = -np.sign(slopes) * (abs(slopes) > 1e-9 * weights * abs(gradient).max())
        turns = downhill * self._downhill
        if self._is_setback(loss):
            to_blame = turns < 0 if (turns < 0).any() else True
            self._strides = self._strides * np.where(to_blame, _SHORTER, 1.0)
        else:
            factors = np.select([turns > 0, turns < 0], [_LONGER, _SHORTER], 1.0)
            self._strides = np.minimum(self._strides * factors, _LONGEST_STRIDE)
            self._weights, self._downhill = weights, downhill
            self._losses.append(loss)
        return moved(self._weights, self._strides * self._downhill)

    def _is_setback(self, loss: float) -> bool:
        return bool(self._losses) and loss > _SETBACK * self._losses[-1]


class Adam:
    """For a loss with flats and jumps, as linear rules give. The rate falls to 0 over `steps`."""

    def __init__(self, steps: int) -> None:
        self._steps, self._taken = steps, 0
        self._momentum, self._magnitude = np.zeros(1), np.zeros(1)

    def levels_off(self, loss: float) -> bool:
        return False  # a drop may follow any flat

    def step(self, weights: Array, gradient: Array, loss: float) -> Array:
        slopes, rate = _slopes(weights, gradient), _FIRST_RATE * (1 - self._taken / self._steps)
        self._taken += 1
        self._momentum = self._averaged(self._momentum, slopes, _MOMENTUM)
        self._magnitude = self._averaged(self._magnitude, slopes**2, _MEMORY)
        # Without the second term, a rule whose gradient is mere noise would move as fast as any.
        scale = np.sqrt(self._magnitude) + 0.1 * np.sqrt(self._magnitude.mean()) + 1e-300
        return moved(weights, -rate * self._momentum / scale)

    def _averaged(self, mean: Array, newest: Array, memory: float) -> Array:
        averaged: Array = mean + (newest - mean) * (1 - memory) / (1 - memory**self._taken)
        return averaged


def _slopes(weights: Array, gradient: Array) -> Array:
    slopes: Array = weights * (gradient - weights @ gradient / weights.sum())
    return slopes


def moved(weights: Array, changes: Array) -> Array:
    """With these changes to their logarithms, and then with their old sum."""
    changed = weights * np.exp(changes)
    rescaled: Array = changed * (weights.sum() / changed.sum())
    return rescaled
