"""Blocks whose prox is a kind of consensus ADMM. Threads run it, with no Python."""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...admm.general.batches import row_reader
from ...arrays import Array
from ...native.kernel import Kernel, kernel, unsigned
from ...native.team import chunk_of
from ..model.functions.terms import KindProx
from .groups import Group, Workspace

# A prox costs about as much for each entry as reading this many numbers.
_WORK = 16


class CompiledProximal(Group):
    """`places` has a row of coordinates for each block, whose Hessian is a multiple of I."""

    def __init__(self, work: Workspace, places: Array, prox: KindProx) -> None:
        kind: Any = prox.kind
        flat_places, size = places.astype(np.int64).ravel(), places.shape[1]
        data, shifts, kinks = (np.ascontiguousarray(a, float).ravel() for a in prox[2:])
        points = np.zeros(0 if prox.kind.elementwise else places.size)
        function = (np.array([prox.scale], float), data, shifts, kinks)
        arrays = (flat_places, size, *function, work.linear, work.step_size, points, work.x)
        self.calls = (work.threaded(_kernel_for(kind), *arrays, work=_WORK * places.size),)


def compiled_groups(work: Workspace, pieces: Iterable[tuple[Array, KindProx]]) -> Iterator[Group]:
    """Like blocks make one group, even if they were added one by one."""
    alike: dict[Any, list[tuple[Array, KindProx]]] = {}
    for places, prox in pieces:
        key = prox.kind, prox.scale, places.shape[1], len(prox.shifts) > 0, len(prox.kinks) > 0
        alike.setdefault(key, []).append((places, prox))
    for (kind, scale, *_), members in alike.items():
        arrays = zip(*((places, *prox[2:]) for places, prox in members), strict=True)
        places, *parameters = map(np.concatenate, arrays)
        yield CompiledProximal(work, places, KindProx(kind, scale, *parameters))


@functools.cache
def _kernel_for(kind: Any) -> Kernel:
    """The prox of `kind(scale * x + shift)` is that of `kind` with `scale**2` times the step."""
    read, prox = row_reader(kind), kind.prox

    def of_number(data: Array, k: int, x: float, step: float, scale: float, shift: float) -> Any:
        return (prox(read(data, k), scale * x + shift, step * scale**2) - shift) / scale

    def solve_numbers(
        chunk: int,
        chunks: int,
        places: Array,
        size: int,
        scale: Array,
        data: Array,
        shifts: Array,
        kinks: Array,
        linear: Array,
        step_size: Array,
        points: Array,
        x: Array,
    ) -> None:
        for k in chunk_of(chunk, chunks, len(places)):
            j, shift = unsigned(places[k]), shifts[k] if len(shifts) else 0.0
            step, free = step_size[j], -linear[j] * step_size[j]
            if not math.isfinite(free):
                x[j] = math.nan
            elif not len(kinks):
                x[j] = of_number(data, k, free, step, scale[0], shift)
            else:  # the L1 term has one slope on each side of its centre
                reach, centre = kinks[4 * k + 2] * step, kinks[4 * k + 3]
                best = of_number(data, k, free - reach, step, scale[0], shift)
                if reach > 0 and best < centre:
                    best = min(centre, of_number(data, k, free + reach, step, scale[0], shift))
                x[j] = min(max(best, kinks[4 * k]), kinks[4 * k + 1])

    def solve_arrays(
        chunk: int,
        chunks: int,
        places: Array,
        size: int,
        scale: Array,
        data: Array,
        shifts: Array,
        kinks: Array,
        linear: Array,
        step_size: Array,
        points: Array,
        x: Array,
    ) -> None:
        for k in chunk_of(chunk, chunks, len(places) // size):
            first, last = k * size, (k + 1) * size
            step = step_size[places[first]]
            for i in range(first, last):
                shift = shifts[i] if len(shifts) else 0.0
                points[i] = shift - scale[0] * linear[places[i]] * step
            prox(read(data, k), points[first:last], step * scale[0] ** 2)
            for i in range(first, last):
                x[places[i]] = (points[i] - (shifts[i] if len(shifts) else 0.0)) / scale[0]

    return kernel(solve_numbers if kind.elementwise else solve_arrays)
