"""Groups of like subproblems, each solved in one go, and those whose Hessian is diagonal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...native.kernel import kernel, unsigned
from ...native.machine_code import Call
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
        for call in self.calls:
            call()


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


class Exponentials(Group):
    """Separable coordinates that also have `growth * exp(rate * x)`."""

    def __init__(self, work: Workspace, places: Array, *parameters: Array) -> None:
        self._work, self._places = work, places
        lower, upper, weight, centre, growth, rate = (
            array[places] if len(array) else np.zeros(len(places)) for array in parameters
        )
        polynomial = np.zeros((3, len(places)))  # the workspace has that part
        self._data = np.column_stack([*polynomial, growth, rate, weight, centre, lower, upper])

    def solve(self, awake: Array | None) -> None:
        from ...admm.general.batches import proxes
        from ..model.functions import consensus_kind

        steps, linear = self._work.step_size[self._places], self._work.linear[self._places]
        nearest = proxes(consensus_kind.Separable, self._data, -(linear * steps)[:, None], steps)
        self._work.x[self._places] = nearest[:, 0]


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
