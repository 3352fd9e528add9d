"""Run a kind's methods on many terms in one compiled call, outside the steps of consensus ADMM.

The kind's fields must be numbers. `data` has a row of them for each term, and `points` has its x.
"""

import functools
from typing import Any, cast

import numpy as np

from ...arrays import Array
from ...native.kernel import Kernel, kernel
from .functions import KindUse, Reader, reader
from .kind import Kind, number_fields


def proxes(kind: type[Kind], data: Array, points: Array, steps: Array) -> Array:
    """The prox of an array must overwrite its x."""
    nearest = np.array(points, float, order="C")
    _prox_kernel(cast("Any", kind))(_vector(data), _vector(steps), points.shape[1], nearest.ravel())
    return nearest


def evaluated(kind: type[Kind], name: str, data: Array, points: Array) -> Array:
    """For each term, the number that the method of this name returns."""
    results = np.empty(len(points))
    _method_kernel(cast("Any", kind), name)(
        _vector(data), _vector(points), points.shape[1], results
    )
    return results


def _vector(array: Array) -> Array:
    return np.ascontiguousarray(array, float).ravel()


def row_reader(kind: type[Kind]) -> Reader:
    names = number_fields(kind)
    read, width = reader(KindUse(kind, (), tuple((name, ()) for name in names)), 0), len(names)
    return lambda data, term: read(data[term * width :], 0)


@functools.cache
def _prox_kernel(kind: Any) -> Kernel:
    read, prox = row_reader(kind), kind.prox

    def prox_of_numbers(data: Array, steps: Array, size: int, points: Array) -> None:
        for k in range(len(steps)):
            points[k] = prox(read(data, k), points[k], steps[k])

    def prox_of_arrays(data: Array, steps: Array, size: int, points: Array) -> None:
        for k in range(len(steps)):
            prox(read(data, k), points[k * size : (k + 1) * size], steps[k])

    return kernel(prox_of_numbers if kind.elementwise else prox_of_arrays)


@functools.cache
def _method_kernel(kind: Any, name: str) -> Kernel:
    read, method = row_reader(kind), getattr(kind, name)

    def of_numbers(data: Array, points: Array, size: int, results: Array) -> None:
        for k in range(len(results)):
            results[k] = method(read(data, k), points[k])

    def of_arrays(data: Array, points: Array, size: int, results: Array) -> None:
        for k in range(len(results)):
            results[k] = method(read(data, k), points[k * size : (k + 1) * size])

    return kernel(of_numbers if kind.elementwise else of_arrays)
