"""One side's vertices on one worker: gather over the rows, solve, scatter.

With A for the side's matrix, a superstep finds the target t, gathers `A.T @ t`, solves
`x = argmin F(x) + rho/2 |Ax + t|^2` vertex by vertex, and scatters the image `Ax` to the rows.
A coordinate is *held* if a proximal term keeps it near its last value.
"""

import functools

import numpy as np
from scipy import sparse

from ...arrays import Array, Matrix
from ...engine.runtime.batch import Batch
from ...fields import Side
from ...linalg.sparse_rows import any_in, renumbered, sums_in
from ...native.chain import Stage, chained
from ..reformulation.side_part import SidePart
from ..subproblems.grouping import groups_of
from ..subproblems.groups import Workspace
from .kernels import RHO, add_held_terms, find_target, linear_terms, multiplier

SIDES: tuple[Side, Side] = ("left", "right")

_MOST_BACKTRACKS, _CURVATURE_CUT = 100, 100


class ShardSide:
    """Its arrays have the masters' coordinates first, and then the mirrors'."""

    def __init__(
        self, part: SidePart, rhs: Array, shard: Batch, index: int, numbers: Array
    ) -> None:
        self._shard, self._numbers = shard, numbers
        self.name = name = SIDES[index]
        self.x, self.gathered, self.held = (shard[f"{name}_{n}"] for n in ("x", "gathered", "held"))
        self.image, self.held_image = shard[f"{name}_image"], shard[f"{name}_held_image"]
        #: How many local rows the masters have.
        self.local_rows = len(part.is_sum)
        size, masters = len(part.linear), len(part.sizes)
        owner = np.repeat(np.arange(masters, dtype=np.int32), part.sizes)
        linear, step_size, prox_diagonal = np.zeros((3, size))
        x, duals = self.x[:size], shard[f"{name}_duals"]
        self.work = Workspace(linear, step_size, prox_diagonal, x, owner, duals, shard.threaded)
        self._groups = list(groups_of(part, self.work))
        self._gram, self._quadratic_diagonal = part.gram, part.quadratic_diagonal
        self._smooth = list(zip(part.smooth, part.smooth_bounds, strict=True))
        self.curvature = shard[f"{name}_curvature"][:masters]
        self._least_curvature, self._backtracks = part.least_curvature, bool(part.is_forward.any())
        self._is_searching = part.is_searching & self._backtracks
        self._gradient = self._seen = np.zeros(0)

        self.target = shard["state"]  # unless the side is the right one, or is linearised
        self._find_target: list[Stage] = []
        if index or len(self.held_image):
            self.target = np.zeros(len(rhs))
            given = (shard["state"], shard["left_image"], rhs, self.held_image, index, self.target)
            self._find_target.append(shard.threaded(find_target, *given, work=4 * len(rhs)))
        self._gather = multiplier(shard, part.links.T.tocsr(), self.target, self.gathered)
        self.scatter = multiplier(shard, part.links, self.x, self.image)
        terms = (numbers, part.linear, self.gathered, linear)
        self._linear_terms: list[Stage] = [shard.threaded(linear_terms, *terms, work=3 * size)]
        self._bind_held(part)
        self._calls: object = None
        #: What `run` does last.
        self.final_stages: list[Stage] = []

    def _bind_held(self, part: SidePart) -> None:
        shard, count = self._shard, len(self.held)
        #: Where the held coordinates are, and those of them that belong to masters.
        self.held_places = part.held_places
        self.own_held = self.held_places[self.held_places < len(part.linear)]
        own = len(self.own_held)
        #: For all held coordinates, what mirrors know of them too.
        self.held_terms = part.prox_weight, part.prox_curvature, part.is_held_forward
        self.prox_weight = part.prox_weight[:own]
        self._least_prox_curvature = part.prox_curvature[:own]
        self.prox_curvature, self._slopes = self._least_prox_curvature.copy(), np.zeros(own)
        if own:
            terms = (self.held, self.prox_weight, self.prox_curvature, self._slopes)
            given = (self._numbers, self.own_held, *terms, self.work.linear)
            self._linear_terms.append(shard.threaded(add_held_terms, *given, work=6 * own))

        self._quadratic: Matrix = sparse.csr_array((own, count))
        self._find_slopes: list[Stage] = []
        self._find_held_image: list[Stage] = []
        #: A mask of the rows whose vertex on this side is linearised.
        self.is_linearized_row = np.zeros(len(self.held_image), bool)
        if part.is_held_linearized.any():
            chosen = np.full(len(self.x), -1)
            chosen[self.held_places] = np.where(part.is_held_linearized, np.arange(count), -1)
            if part.quadratic is not None:
                self._quadratic = renumbered(part.quadratic[self.own_held], chosen, count)
            rows = renumbered(part.links, chosen, count)
            self.is_linearized_row = np.diff(rows.indptr) > 0
            self._find_held_image.append(multiplier(shard, rows, self.held, self.held_image))
        if self._quadratic.nnz or self._smooth:
            self._find_slopes.append(multiplier(shard, self._quadratic, self.held, self._slopes))
        if self._smooth:
            self._find_slopes.append(self._add_gradient)

    def run_awake(self) -> int:
        """As `run`, but a vertex whose subproblem has not changed sleeps. Count those."""
        self._prepare()
        work = self.work
        is_new = work.linear != self._seen if len(self._seen) else np.ones(len(work.linear), bool)
        awake, self._seen = any_in(work.owner, is_new, len(self.curvature)), work.linear.copy()
        for group in self._groups:
            group.solve(awake)
        self._finish()
        return len(awake) - int(np.count_nonzero(awake))

    def _link_stages(self) -> None:
        """Chain the stages of a superstep. A run of compiled stages costs one native call."""
        target = [*self._find_held_image, *self._find_target]
        gather: list[Stage] = [self._gather]
        if self._shard.workers > 1:
            gather.append(functools.partial(self._shard.collect, f"{self.name}_gathered"))

        prepare = [*self._find_slopes, *self._linear_terms]
        solve: list[Stage] = []
        for group in self._groups:
            solve += group.calls or [functools.partial(group.solve, None)]

        scatter: list[Stage] = [self._backtrack] if self._backtracks else []
        if self._shard.workers > 1:
            scatter.append(functools.partial(self._shard.spread, f"{self.name}_x"))
        scatter.append(self.scatter)

        #: A whole superstep.
        self.run = chained([*target, *gather, *prepare, *solve, *scatter, *self.final_stages])
        #: Only `gathered = A.T @ target`, on the masters.
        self.gather_target = chained(gather)
        #: A superstep against a `target` that the caller has set.
        self.solve_for_target = chained([*gather, *prepare, *solve, *scatter])
        self._prepare = chained([*target, *gather, *prepare])
        self._finish = chained([*scatter, *self.final_stages])

    def tune(self) -> None:
        """Take up a new rho, or new curvatures."""
        rho = float(self._numbers[RHO])
        work = self.work
        if self._backtracks:
            self.prox_curvature[:] = (
                self._least_prox_curvature + self.curvature[work.owner[self.own_held]]
            )
        self._seen = self._seen[:0]
        work.prox_diagonal[self.own_held] = rho * self.prox_weight + self.prox_curvature
        work.step_size[:] = 1 / (rho * self._gram + self._quadratic_diagonal + work.prox_diagonal)
        for group in self._groups:
            group.tune(rho)
        if (calls := [group.calls for group in self._groups]) != self._calls:
            self._calls = calls
            self._link_stages()

    def lower_curvature(self) -> None:
        """Let backtracking start lower, in case the iterates have left a steep region."""
        if self._is_searching.any():
            lower = np.maximum(self.curvature / _CURVATURE_CUT, self._least_curvature)
            self.curvature[self._is_searching] = lower[self._is_searching]
            self.tune()

    def gradient_change(self) -> Array:
        """From the held point to x, on a side that is linearised throughout."""
        change: Array = self._quadratic @ (self.x - self.held)
        if self._smooth:
            change += self._oracle_gradient(self.work.x) - self._oracle_gradient(self._at_held())
        return change

    def _at_held(self) -> Array:
        point = np.zeros(len(self.work.x))
        point[self.own_held] = self.held[: len(self.own_held)]
        return point

    def _oracle_gradient(self, point: Array) -> Array:
        gradient = np.zeros(len(point))
        for (places, oracle), bounds in self._smooth:
            gradient[places] += oracle.gradient_within(point[places], *bounds)
        return gradient

    def _add_gradient(self) -> None:
        self._gradient = self._oracle_gradient(self._at_held())
        self._slopes += self._gradient[self.own_held]

    def _backtrack(self) -> None:
        """Raise each vertex's curvature until it bounds the change in the gradient."""
        work, before, count = self.work, self._at_held(), len(self.curvature)
        gradient = self._gradient

        def lengths(vector: Array) -> Array:
            return np.sqrt(sums_in(work.owner, vector**2, count))

        rounding = 1e-12 * (lengths(gradient) + self.curvature * lengths(before))
        for _ in range(_MOST_BACKTRACKS if np.isfinite(work.linear).all() else 0):
            moved = lengths(work.x - before)
            turned = lengths(self._oracle_gradient(work.x) - gradient)
            too_low = ~(turned <= 1.001 * self.curvature * moved + rounding)
            if not too_low.any():
                return
            factors = np.nan_to_num(1.2 * turned / (self.curvature * moved), nan=np.inf)
            self.curvature[too_low] *= np.clip(factors[too_low], 1.5, 100)
            self.tune()
            for stage in self._linear_terms:
                stage()
            for group in self._groups:
                group.solve(too_low)
