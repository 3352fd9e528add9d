"""Bound how far a point's objective can lie above the optimum, by weak duality.

For any multipliers y and any point z, the Lagrangian's tangent at z lies below the objective on the
feasible set. Its slopes are the reduced costs, and each is charged over the whole way to the bound
that it faces. A slope that faces no bound must vanish, so y and z are corrected until it does.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...linalg.equilibration import equilibrated
from ...linalg.least_norm import LeastNorm
from .convex_qp import ROUNDING, ConvexQP
from .ranges import implied_bounds

_ROUNDS, _REFINEMENTS = 24, 3
# A row's violation is charged this many times as much as its slack.
_VIOLATION_FACTOR = 2
# The share of the gap that is left to the cheapest charges; the others are cancelled.
_SPARED = 0.5
# The share of a correction that it leaves of a multiplier which it should have cancelled.
_REMNANT = 1e-10
# A multiplier below this share of the largest may be noise.
_NOISE = 1e-12


class Gap(NamedTuple):
    #: In the objective's units. Infinite if nothing is proved.
    size: float
    #: The multipliers that prove it, for the Lagrangian of the minimisation.
    y: Array


class DualBound:
    """For one point x. Multipliers are handled as y, followed by the joined entries of z."""

    def __init__(self, program: ConvexQP, x: Array, least_norm: LeastNorm) -> None:
        self._least_norm, self._rows = least_norm, len(program.row_lower)
        lower, upper = implied_bounds(program)
        self._ways = np.array([x - lower, upper - x]).clip(0)
        activity = program.matrix @ x
        rooms = np.array([program.row_upper - activity, activity - program.row_lower])
        # A violation puts the objective below the optimum, by an amount that y only estimates.
        misses = np.where(rooms < 0, -_VIOLATION_FACTOR * rooms, rooms)
        self._slacks = (misses - ROUNDING * (abs(program.matrix) @ abs(x))).clip(0)

        # A variable that the quadratic joins to no other is minimised exactly, and needs no z.
        square = program.quadratic
        lengths, diagonal = np.diff((square != 0).indptr), square.diagonal()
        joined = np.flatnonzero(lengths > (diagonal != 0))
        self._own = np.where(lengths == 1, diagonal, 0.0)
        self._square, self._z = square[joined][:, joined], x[joined]
        self._weight, self._past_kink = program.weight, x - program.centre
        self._cost = program.cost + self._own * x + program.weight * np.sign(self._past_kink)
        self._cost_sizes = abs(program.cost) + abs(self._own * x) + program.weight
        #: On its kink, an L1 term cancels any slope up to this.
        self._play = program.weight * (self._past_kink == 0)
        self._slopes = sparse.hstack([program.matrix.T, square[:, joined]], "csr")
        self._sizes = abs(self._slopes)
        is_free = np.isinf(program.lower) & np.isinf(program.upper) & (program.weight == 0)
        lengths = self._sizes.sum(axis=1)
        self._costless = np.flatnonzero(
            is_free & (program.cost == 0) & (diagonal == 0) & (lengths > 0)
        )
        self._costless_lengths = lengths[self._costless]

    @functools.cached_property
    def _units(self) -> Array:
        return equilibrated(self._slopes)[1]

    def gap(self, y: Array, wanted: float) -> Gap:
        """The least gap found near these multipliers. The search ends at one within `wanted`."""
        found = self._search(y, np.ones(len(y), bool), wanted)
        if found.size > wanted:
            sizes = abs(y) / self._units[: self._rows]
            if (is_noise := (sizes > 0) & (sizes < _NOISE * sizes.max(initial=0.0))).any():
                found = min(found, self._search(y, ~is_noise, wanted), key=lambda gap: gap.size)
        return found

    def _search(self, y: Array, is_used: Array, wanted: float) -> Gap:
        rows, point, best = self._rows, np.append(y, self._z), Gap(np.inf, y)
        is_held = np.isinf(self._ways).all(axis=0) & (self._own == 0) & (self._weight == 0)
        is_moving = np.append(is_used, np.ones(len(self._z), bool))
        tried, last_size = None, np.inf
        for _ in range(_ROUNDS):
            before, y, shift = point.copy(), point[:rows], point[rows:] - self._z
            is_moving[:rows] &= np.isfinite(_facing(y, self._slacks))
            point[~is_moving] = 0.0
            charges = np.append(abs(y) * _facing(y, self._slacks), self._gains(point))
            size = float(charges.sum() + abs(shift @ (self._square @ shift)) / 2)
            if size < best.size:
                best = Gap(size, y.copy())
            if size <= wanted:
                break
            is_dear = _dearest(charges, _SPARED * wanted)
            is_held |= is_dear[rows:]
            is_moving[:rows] &= ~is_dear[:rows]
            point[~is_moving] = 0.0
            # A cost can only be cancelled through some row, so those of such a column come back.
            is_stuck = is_held & (self._sizes @ is_moving == 0) & (self._cost != 0)
            is_moving |= is_stuck @ self._sizes > 0
            choice = np.append(is_held, is_moving).tobytes()
            if choice == tried and not size < last_size / 2:
                break
            tried, last_size = choice, size
            self._correct(point, is_held, is_moving)
            if (point == before).all():
                break
        return best

    def _unmet(self, point: Array) -> Array:
        slopes = self._cost + self._slopes @ point
        return np.asarray(slopes - np.clip(slopes, -self._play, self._play))

    def _reduced(self, point: Array) -> Array:
        reduced = self._unmet(point)
        terms = self._cost_sizes + self._sizes @ abs(point)
        # Free columns without a cost may be dependent, as a grid's angles are. The rounding of one
        # then shows in the others, and no correction removes it.
        lengths = self._costless_lengths
        terms[self._costless] = lengths * (terms[self._costless] / lengths).max(initial=0.0)
        return np.where(abs(reduced) <= ROUNDING * terms, 0.0, reduced)

    def _gains(self, point: Array) -> Array:
        """The most by which each variable can lower the Lagrangian."""
        reduced, curved = self._reduced(point), np.flatnonzero(self._own)
        slopes, ways, own = abs(reduced), _facing(reduced, self._ways), self._own[curved]
        is_stopped = (reduced * self._past_kink > 0) & (slopes <= 2 * self._weight)
        ways[is_stopped] = np.minimum(ways, abs(self._past_kink))[is_stopped]
        ways[curved] = np.minimum(ways[curved], slopes[curved] / own)
        slopes[curved] -= own * ways[curved] / 2
        return np.asarray(slopes * ways)

    def _correct(self, point: Array, is_held: Array, is_moving: Array) -> None:
        """Move the point as little as makes the held reduced costs vanish."""
        part = self._slopes[is_held][:, is_moving]
        if not (part.nnz and self._reduced(point)[is_held].any()):
            return
        solve, before = self._least_norm.solver(part), point.copy()
        for _ in range(_REFINEMENTS):
            if self._reduced(point)[is_held].any():
                point[is_moving] += solve(-self._unmet(point)[is_held])
        # A column without a cost may need multipliers of exactly 0.
        units = self._units
        is_remnant = abs(point) / units < _REMNANT * abs((point - before) / units).max()
        is_remnant[self._rows :] = False
        is_moving[is_remnant & (point != 0)] = False
        point[is_remnant] = 0.0


def _facing(slopes: Array, ways: Array) -> Array:
    """The first of two ways for a positive slope, and the second for a negative one."""
    return np.where(slopes > 0, ways[0], np.where(slopes < 0, ways[1], 0.0))


def _dearest(charges: Array, allowed: float) -> Array:
    """A mask of the fewest charges without which the rest are within what is allowed."""
    order, mask = np.argsort(charges), np.zeros(len(charges), bool)
    mask[order] = np.cumsum(charges[order]) > allowed
    return mask
