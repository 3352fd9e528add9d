"""Bound how far a point's objective can lie above the optimum, by weak duality.

For any multipliers y and any point z, the Lagrangian's tangent at z lies below the objective on the
feasible set. Its slopes are the reduced costs, and each is charged over the whole way to the bound
that it faces. A slope that faces no bound must vanish, so y and z are corrected until it does.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array, as_floats
from ...linalg.equilibration import equilibrated
from ...linalg.least_norm import LeastNorm
from .charges import Charges
from .convex_qp import ConvexQP

_ROUNDS, _REFINEMENTS = 24, 3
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
        # A variable that the quadratic joins to no other is minimised exactly, and needs no z.
        square = program.quadratic
        lengths, diagonal = np.diff((square != 0).indptr), square.diagonal()
        joined = np.flatnonzero(lengths > (diagonal != 0))
        self._square, self._z = square[joined][:, joined], x[joined]
        self._slopes = program.matrix.T.tocsr()
        if len(joined):
            self._slopes = sparse.hstack([self._slopes, square[:, joined]], "csr")
        self._charges = Charges(program, x, np.where(lengths == 1, diagonal, 0.0), self._slopes)

    @functools.cached_property
    def _units(self) -> Array:
        return equilibrated(self._slopes)[1]

    def gap(self, y: Array, wanted: float) -> Gap:
        """The least gap found near these multipliers. The search ends at one within `wanted`."""
        y = as_floats(y, self._rows)
        found = self._search(y, np.ones(len(y), bool), wanted)
        if found.size > wanted:
            sizes = abs(y) / self._units[: self._rows]
            if (is_noise := (sizes > 0) & (sizes < _NOISE * sizes.max(initial=0.0))).any():
                found = min(found, self._search(y, ~is_noise, wanted), key=lambda gap: gap.size)
        return found

    def survives_rounding(self, gap: Gap, allowed: float) -> bool:
        """Whether the gap, plus what rounding hides of it, is at most `allowed`.

        More is allowed if the rounding of the problem's own bounds moves the optimum by more.
        """
        hidden = self._charges.hidden_by_rounding(gap.y)
        return gap.size + hidden <= max(allowed, self._charges.rounding_in_data(gap.y))

    def _search(self, y: Array, is_used: Array, wanted: float) -> Gap:
        rows, point, best = self._rows, np.append(y, self._z), Gap(np.inf, y)
        is_held = self._charges.is_unlimited.copy()
        is_moving = np.append(is_used, np.ones(len(self._z), bool))
        tried, last_size, charges = None, np.inf, np.empty(rows + len(is_held))
        for _ in range(_ROUNDS):
            before, y, shift = point.copy(), point[:rows], point[rows:] - self._z
            slacks = self._charges.slacks(y)
            is_moving[:rows] &= np.isfinite(slacks)
            point[~is_moving] = slacks[~is_moving[:rows]] = 0.0
            np.multiply(abs(y), slacks, out=charges[:rows])
            self._charges.of_variables(point, charges[rows:])
            size = float(charges.sum() + abs(shift @ (self._square @ shift)) / 2)
            if size < best.size:
                best = Gap(size, y.copy())
            if size <= wanted:
                break
            is_dear = _dearest(charges, _SPARED * wanted)
            is_held |= is_dear[rows:]
            is_moving[:rows] &= ~is_dear[:rows]
            point[~is_moving] = 0.0
            is_moving[self._rows_of_stuck(np.flatnonzero(is_held), is_moving)] = True
            choice = np.append(is_held, is_moving).tobytes()
            if choice == tried and not size < last_size / 2:
                break
            tried, last_size = choice, size
            self._correct(point, is_held, is_moving)
            if (point == before).all():
                break
        return best

    def _rows_of_stuck(self, held: Array, is_moving: Array) -> Array:
        """A mask of the rows of the held columns that are stuck.

        A column is stuck if it has a cost, and no moving multiplier that could cancel it.
        """
        sizes = abs(self._slopes[held])
        is_stuck = (sizes @ is_moving == 0) & self._charges.has_cost(held)
        return np.asarray(is_stuck @ sizes > 0)

    def _correct(self, point: Array, is_held: Array, is_moving: Array) -> None:
        """Move the point as little as makes the held reduced costs vanish."""
        part = self._slopes[is_held][:, is_moving]
        reduced, is_beyond_rounding = self._charges.reduced_costs(point)
        if not (part.nnz and is_beyond_rounding[is_held].any()):
            return
        solve, before = self._least_norm.solver(part), point.copy()
        for _ in range(_REFINEMENTS):
            point[is_moving] += solve(-reduced[is_held])
            reduced, is_beyond_rounding = self._charges.reduced_costs(point)
            if not is_beyond_rounding[is_held].any():
                break
        # A column without a cost may need multipliers of exactly 0.
        units = self._units
        is_remnant = abs(point) / units < _REMNANT * abs((point - before) / units).max()
        is_remnant[self._rows :] = False
        is_moving[is_remnant & (point != 0)] = False
        point[is_remnant] = 0.0


def _dearest(charges: Array, allowed: float) -> Array:
    """A mask of the fewest charges without which the rest are within what is allowed."""
    is_small = charges <= allowed / max(len(charges), 1)  # these cannot add up to too much
    large, mask = np.flatnonzero(~is_small), np.zeros(len(charges), bool)
    order = large[np.argsort(charges[large])]
    mask[order] = charges.sum(where=is_small) + np.cumsum(charges[order]) > allowed
    return mask
