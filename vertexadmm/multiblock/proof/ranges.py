"""How far the rows let each variable go."""

import numpy as np

from ...arrays import Array
from .convex_qp import ConvexQP

_PASSES = 8
# Each bound is loosened by this share of the terms that it comes from.
_ROUNDING = 1e-12


def implied_bounds(program: ConvexQP) -> tuple[Array, Array]:
    """Bounds that every feasible point meets, from one row at a time."""
    lower, upper, entries = program.lower.copy(), program.upper.copy(), program.matrix.tocoo()
    for _ in range(_PASSES):
        before = np.array([lower, upper])
        for sign, bounds in (1, program.row_upper), (-1, -program.row_lower):
            binds = np.isfinite(bounds)[entries.row] & (entries.data != 0)
            row, column, slope = entries.row[binds], entries.col[binds], sign * entries.data[binds]
            least = slope * np.where(slope > 0, lower[column], upper[column])
            is_endless = np.isinf(least)
            least[is_endless] = 0.0
            total, size, endless = (
                np.bincount(row, terms, len(bounds)) for terms in (least, abs(least), is_endless)
            )
            ends = ((bounds - total + _ROUNDING * (abs(bounds) + size))[row] + least) / slope
            is_known = endless[row] == is_endless
            for tighten, own, is_own in (
                (np.minimum, upper, is_known & (slope > 0)),
                (np.maximum, lower, is_known & (slope < 0)),
            ):
                tighten.at(own, column[is_own], ends[is_own])
        if np.allclose(before, [lower, upper], rtol=0.01, atol=0.0):
            break
    return lower, upper
