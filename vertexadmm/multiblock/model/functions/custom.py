"""Functions that the user writes."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from ....arrays import Array
from ....checks import filled, numbers
from ....errors import InputError
from .terms import Function, Objective, Oracle, Piece

# How far out a point is put, in units of the reach, for its projection to show the set's normal.
_FAR = 1e5


class _Custom(Function, Oracle):
    by_block, is_heavy = ("_members",), True

    def __init__(
        self, value: Callable[..., Any] | None, vectorized: bool, data: Sequence[Any]
    ) -> None:
        self._value, self._vectorized, self._data = value, vectorized, data

    def value(self, points: Array) -> float:
        return 0.0 if self._value is None else float(self._call(self._value, "value", points).sum())

    def _fitted(self, terms: Objective) -> Self:
        fitted = copy.copy(self)
        fitted._shape, fitted._members = terms.shape, np.arange(terms.count)
        fitted._data, fitted.is_heavy = list(map(np.asarray, self._data)), not self._vectorized
        if any(array.shape[:1] != (terms.count,) for array in fitted._data):
            raise InputError(f"each array of data needs a row for each of {terms.count} blocks")
        return fitted

    def take(self, chosen: Array) -> Self:
        part = super().take(chosen)
        part._data = [array[part._members] for array in self._data]
        part._members = np.arange(len(part._members))
        return part

    _shape: tuple[int, ...]
    _members: Array

    def _call(self, function: Callable[..., Any], name: str, points: Array, *more: Array) -> Array:
        arguments = [points.reshape(-1, *self._shape).copy(), *more]
        arguments += [array[self._members] for array in self._data]
        if self._vectorized:
            answer = np.asarray(function(*arguments), float)
        else:
            answer = np.array([function(*row) for row in zip(*arguments, strict=True)], float)
        wanted = (len(points), *(() if name == "value" else self._shape))
        if answer.shape != wanted and not (name == "value" and answer.size in (1, len(points))):
            got, wanted = (shape[not self._vectorized :] for shape in (answer.shape, wanted))
            raise InputError(f"{name} returned the shape {got}, not {wanted}")
        return answer if name == "value" else answer.reshape(points.shape)


class Smooth(_Custom):
    """A convex function of your own that is differentiable within its bounds.

    Args:
        value: `value(x)` returns a number.
        gradient: `gradient(x)` returns an array in the shape of x.
        lipschitz: A bound on the curvature. Without one, backtracking finds it.
        vectorized: A call gets many like blocks at once, along a first axis of every argument.
        data: For like blocks, arrays with a row for each. The rows become further arguments.
    """

    is_smooth = True

    def __init__(
        self,
        value: Callable[..., Any],
        gradient: Callable[..., Any],
        lipschitz: float | None = None,
        *,
        vectorized: bool = False,
        data: Sequence[Any] = (),
    ) -> None:
        super().__init__(value, vectorized, data)
        self._gradient, self.lipschitz = gradient, lipschitz

    def add_to(self, terms: Objective) -> None:
        if not callable(self._value) or not callable(self._gradient):
            raise InputError("value and gradient must be functions")
        if self.lipschitz is not None and filled(self.lipschitz, "lipschitz", ())[0] < 0:
            raise InputError("lipschitz cannot be negative")
        terms.smooth.append(Piece(terms.places, self._fitted(terms)))

    def gradient(self, points: Array) -> Array:
        return self._call(self._gradient, "gradient", points)


class Proximable(_Custom):
    """A convex function g of your own, given by its proximal map.

    Args:
        value: `value(x)` returns a number. None declares the indicator of a set.
        prox: `prox(x, step)` returns the y that minimises `g(y) + ||y - x||**2 / (2 * step)`.
        vectorized: A call gets many like blocks at once, along a first axis of every argument.
        data: For like blocks, arrays with a row for each. The rows become further arguments.
    """

    def __init__(
        self,
        value: Callable[..., Any] | None,
        prox: Callable[..., Any],
        *,
        vectorized: bool = False,
        data: Sequence[Any] = (),
    ) -> None:
        super().__init__(value, vectorized, data)
        self._prox, self.is_set = prox, value is None

    def add_to(self, terms: Objective) -> None:
        if not callable(self._prox) or not (self.is_set or callable(self._value)):
            raise InputError("prox must be a function, and value a function or None")
        terms.proximal.append(Piece(terms.places, self._fitted(terms)))

    def prox(self, points: Array, steps: Array) -> Array:
        steps = steps.reshape(-1, *[1] * len(self._shape)) if self._vectorized else steps
        return self._call(self._prox, "prox", points, steps)

    def support(self, directions: Array, reach: Array) -> float:
        if not self.is_set:
            return super().support(directions, reach)
        largest = abs(directions).max(axis=1, keepdims=True)
        stretch = _FAR * reach.max(axis=1, keepdims=True) / np.where(largest > 0, largest, np.inf)
        nearest = self.prox(stretch * directions, np.ones(len(directions)))
        # `directions - rest` is normal to the set at `nearest`, so nothing in it scores more.
        rest = np.divide(nearest, stretch, np.zeros_like(nearest), where=stretch > 0)
        return float(((directions - rest) * nearest + abs(rest) * reach).sum())


def try_out(terms: Objective, start: Array) -> None:
    """Call the oracles once, so that a wrong shape or a NaN is refused with the block's name."""
    for places, oracle in terms.smooth if terms.count else ():
        numbers(oracle.gradient(start[places]), "the gradient at the start")
        numbers(oracle.value(start[places]), "the value at the start")
    for places, oracle in terms.proximal if terms.count else ():
        nearest = numbers(oracle.prox(start[places], np.ones(len(places))), "the prox of the start")
        numbers(oracle.value(nearest), "the value at the prox of the start")
