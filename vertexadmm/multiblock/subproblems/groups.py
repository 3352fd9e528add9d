"""Groups of like subproblems, each solved in one go, and those whose Hessian is diagonal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...native.chain import Chain, addresses_of, call
from ...native.kernel import kernel, unsigned
from ...native.machine_code import Call
from ...native.parallel import map_threads
from ...native.team import chunk_of
from ..model.functions.terms import Piece


class Workspace(NamedTuple):
    """The arrays that a side's groups share, with an item for each coordinate of a master."""

    linear: Array
    #: The inverse of the Hessian's diagonal.
    step_size: Array
    #: The part of that diagonal that comes from the proximal term.
    prox_diagonal: Array
    x: Array
    #: The vertex of each coordinate.
    owner: Array
    #: The multipliers of the rows that vertices meet by themselves.
    duals: Array
    #: `Batch.threaded`, which binds a kernel for the worker's threads.
    threaded: Callable[..., Call]


class Group:
    #: Kernels that do what `solve` does, if there are any. `tune` may replace them.
    calls: tuple[Call, ...] = ()

    def tune(self, rho: float) -> None:
        """Take up a new rho, and the workspace's diagonals."""

    def solve(self, awake: Array | None) -> None:
        """Write x and the duals. `awake` is a mask of vertices; the rest need not be solved."""
        for each in self.calls:
            each()


class Separable(Group):
    """Coordinates with bounds and an L1 term, of any number of vertices."""

    def __init__(
        self,
        work: Workspace,
        chosen: Array,
        lower: Array,
        upper: Array,
        weight: Array,
        centre: Array,
    ) -> None:
        if not (np.isfinite(lower).any() or np.isfinite(upper).any()):
            lower = upper = np.zeros(0)
        arrays = (work.linear, work.step_size, lower, upper, weight, centre, chosen, work.x)
        self.calls = (work.threaded(solve_separable, *arrays, work=sum(map(len, arrays))),)


class Sums(Group):
    """Constraints' vertices. They correct what `Separable` found without the constraint."""

    def __init__(
        self, work: Workspace, rows: Array, firsts: Array, lasts: Array, lower: Array, upper: Array
    ) -> None:
        runs = (array.astype(np.int64) for array in (rows, firsts, lasts))
        arrays = (*runs, lower, upper, work.step_size, work.x, work.duals)
        self.calls = (work.threaded(solve_sums, *arrays, work=4 * int((lasts - firsts + 1).sum())),)


class SideBySide(Group):
    """Compiled groups that share no vertex, so that each can have a thread."""

    def __init__(self, work: Workspace, groups: list[Group], entries: int) -> None:
        self._work, self._groups, self._entries = work, groups, entries

    def tune(self, rho: float) -> None:
        map_threads(np.errstate(**np.geterr())(lambda group: group.tune(rho)), self._groups)
        self._chains = chains = [Chain(group.calls) for group in self._groups]
        self.calls = (self._work.threaded(_call_some, addresses_of(chains), work=self._entries),)


class Proximal(Group):
    """Blocks with an oracle, whose Hessians are multiples of the identity."""

    def __init__(self, work: Workspace, piece: Piece) -> None:
        self._work, self._piece = work, piece

    def solve(self, awake: Array | None) -> None:
        work, (places, oracle) = self._work, self._piece
        if awake is not None and not (chosen := awake[work.owner[places[:, 0]]]).all():
            places, oracle = places[chosen], oracle.take(chosen)
        steps = work.step_size[places[:, 0]]
        points = -work.linear[places] * steps[:, None]
        if len(places):
            work.x[places] = oracle.prox(points, steps) if np.isfinite(points).all() else np.nan


@kernel
def _call_some(chunk: int, chunks: int, calls: Array) -> None:
    for k in chunk_of(chunk, chunks, len(calls)):
        call(calls[k])


@kernel
def solve_separable(
    chunk: int,
    chunks: int,
    linear: Array,
    step_size: Array,
    lower: Array,
    upper: Array,
    weight: Array,
    centre: Array,
    chosen: Array,
    x: Array,
) -> None:
    """Minimise `x**2 / (2 * step_size) + linear * x + weight * |x - centre|` within the bounds.

    The weights are empty if all are 0, and the bounds if all are infinite.
    """
    for j in chunk_of(chunk, chunks, len(linear)):
        best = -linear[j] * step_size[j]
        if len(weight):
            shrinkage = weight[j] * step_size[j]
            best = min(max(centre[j], best - shrinkage), best + shrinkage) if best == best else best
        if len(lower):
            best = lower[j] if best < lower[j] else best
            best = upper[j] if best > upper[j] else best
        x[j] = best if chosen[j] else x[j]


@kernel
def solve_sums(
    chunk: int,
    chunks: int,
    rows: Array,
    firsts: Array,
    lasts: Array,
    lower: Array,
    upper: Array,
    step_size: Array,
    x: Array,
    duals: Array,
) -> None:
    """Bring the sum of each run of x within bounds. Items move in proportion to step size."""
    for k in chunk_of(chunk, chunks, len(rows)):
        total = total_step = 0.0
        for j in range(firsts[k], lasts[k]):
            total += x[unsigned(j)]
            total_step += step_size[unsigned(j)]
        dual = (total - min(max(total, lower[k]), upper[k])) / total_step
        duals[unsigned(rows[k])] = dual
        for j in range(firsts[k], lasts[k]):
            x[unsigned(j)] -= dual * step_size[unsigned(j)]
