"""The state that ADMM iterates, in Douglas-Rachford form, as one worker holds it.

A row's state is s = y/rho + Bz - b, and an iteration finds its step, the residual Ax + Bz - b.
Coordinates that a proximal term holds near their last value are part of the state as well.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...engine.runtime.batch import Batch
from ...linalg.sparse_rows import dot
from ...native.chain import Stage, chained
from ...native.parallel import over_blocks
from ..reformulation.side_part import Part
from .kernels import (
    ANCHOR_SHARE,
    RELAXATION,
    RHO,
    add_squares,
    blend,
    find_held_steps,
    measure_moves,
    subtract_linearized,
    update_multipliers,
)
from .shard_side import ShardSide

# Local convergence drops at most this share of a step's length.
_DROPPED_SHARE = 0.1


class Segment(NamedTuple):
    """A part of the state: the rows', or a side's held coordinates'."""

    state: Array
    step: Array
    #: The state at the last restart.
    anchor: Array
    #: Square roots of the weights in norms; 0 on mirrors, which their masters count.
    #: The rows' is empty, as they all weigh 1.
    metric: Array
    #: Anderson's history, with a run for each item.
    memory: Array


class Iterate:
    def __init__(self, part: Part, shard: Batch, rho: float) -> None:
        self.shard, self.numbers = shard, np.array([rho, 1.0, 0.0])
        self.dual, self.rhs, self._whole_size = shard["dual"], part.rhs, part.whole_size
        self.sides = left, right = [
            ShardSide(part.sides[k], part.rhs, shard, k, self.numbers) for k in (0, 1)
        ]
        size = len(self.rhs)
        self.rows = Segment(
            shard["state"], np.zeros(size), shard["anchor"], np.zeros(0), shard["memory"]
        )
        arrays = (self.rows.state, left.image, right.image, self.rhs, self.rows.step, self.dual)
        # The step and the multipliers are known once both sides have run.
        final = right.final_stages
        final.append(shard.threaded(update_multipliers, self.numbers, *arrays, work=6 * size))
        self._held: list[tuple[ShardSide, Segment]] = []
        for side in self.sides:
            if len(side.held):
                step, metric = np.zeros((2, len(side.held)))
                anchor, memory = shard[f"{side.name}_anchor"], shard[f"{side.name}_memory"]
                self._held.append((side, Segment(side.held, step, anchor, metric, memory)))
                own = (side.held_places, side.x, side.held, step)
                final.append(shard.threaded(find_held_steps, *own, work=4 * len(step)))
        self.segments = [self.rows, *(segment for _, segment in self._held)]
        self.blend = chained(
            shard.threaded(blend, self.numbers, *s[:3], work=3 * len(s.state))
            for s in self.segments
        )
        #: The square of the latest residual.
        self.square = np.zeros(1)
        self.add_squares = chained(self._square_stages())
        self.set_rho(rho)

    def _square_stages(self) -> Iterator[Stage]:
        bind = functools.partial(self.shard.threaded, sums=self.square)
        for segment in self.segments:
            yield bind(add_squares, segment.step, segment.metric, work=2 * len(segment.step))
        for side, _ in self._held:
            if len(side.held_image):
                arrays = (side.image, side.held_image, side.is_linearized_row)
                yield bind(subtract_linearized, *arrays, work=3 * len(side.image))

    def set_rho(self, rho: float) -> None:
        self.rho = self.numbers[RHO] = rho
        for side in self.sides:
            side.tune()
        self.update_metric()

    def update_metric(self) -> None:
        for side, segment in self._held:
            segment.metric[: len(side.prox_curvature)] = np.sqrt(
                side.prox_weight + side.prox_curvature / self.rho
            )

    def residual(self) -> float:
        """The length of the step, in the norm in which plain steps never grow."""
        self.square[0] = 0.0
        self.add_squares()
        self.square[:] = self.shard.total(self.square)
        return math.sqrt(abs(self.square[0]))

    def drop_small_steps(self) -> None:
        """Leave the state as it is where it has settled, so that the vertices there can sleep."""
        least = self._least_square()
        self.rows.step[self.rows.step**2 < least] = 0
        for side, segment in self._held:
            # Mirrors must decide as their masters do, and do not know what backtracking found.
            weight, curvature, is_forward = side.held_terms
            squares = segment.step**2 * (weight + curvature / self.rho)
            segment.step[(squares < least) & ~is_forward] = 0

    def settled_share(self) -> float:
        """Of all rows, those whose step `drop_small_steps` would drop."""
        settled = np.count_nonzero(self.rows.step**2 < self._least_square())
        settled, rows = self.shard.total(np.array([settled, len(self.rhs)], float))
        return float(settled / max(rows, 1))

    def _least_square(self) -> float:
        return (_DROPPED_SHARE * self.residual()) ** 2 / self._whole_size

    def move(self, relaxation: float, anchor_share: float = 0.0) -> None:
        self.numbers[RELAXATION] = relaxation
        self.numbers[ANCHOR_SHARE] = anchor_share
        self.blend()

    def distances_moved(self) -> tuple[float, float, float, float]:
        """How far the primal and dual iterates have come since the last call, and their sizes."""
        vectors = self.sides[1].image, self.dual, self.shard["image_then"], self.shard["dual_then"]
        squares = over_blocks(measure_moves, len(self.dual), 4, *vectors).sum(axis=0)
        for side, segment in self._held:
            if len(side.held_image):
                moved = (segment.state + segment.step - segment.anchor) * segment.metric
                squares[0] += dot(moved, moved)
        primal, dual_moved, primal_size, dual_size = np.sqrt(self.shard.total(squares)).tolist()
        return primal, dual_moved, primal_size, dual_size

    def restart(self, rho: float) -> None:
        """Take a plain step, and restate it for `rho`."""
        self.move(1.0)
        if rho != self.rho:
            self.rows.state[:] = self.dual / rho + self.sides[1].image - self.rhs
            self.set_rho(rho)
        self.set_anchor()

    def set_anchor(self) -> None:
        for segment in self.segments:
            segment.anchor[:] = segment.state
