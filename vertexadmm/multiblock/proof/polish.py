"""Move a converged point onto the rows that it nearly meets."""

import numpy as np

from ...arrays import Array
from ...linalg.least_norm import LeastNorm
from .convex_qp import ConvexQP

_ROUNDS = 4


def polished(program: ConvexQP, x: Array, duals: Array, least_norm: LeastNorm) -> Array:
    """A point that violates less; failing that, `x`.

    The tolerance is relative, so a row with large terms may still be out by much in its own units.
    Variables on a bound or a kink stay there.
    """
    least = program.violation(x)
    best, is_held = x, (program.row_lower == program.row_upper) | (duals != 0)
    for _ in range(_ROUNDS):
        activity = program.matrix @ x
        above, below = activity - program.row_lower, program.row_upper - activity
        is_held = (is_held | (above < 0) | (below < 0)) & np.isfinite(np.minimum(above, below))
        is_free = (program.lower < x) & (x < program.upper)
        is_free &= (program.weight == 0) | (x != program.centre)
        part = program.matrix[is_held][:, is_free]
        if not part.nnz:
            break
        x = x.copy()
        x[is_free] += least_norm.solver(part)(np.where(above < below, -above, below)[is_held])
        x = np.clip(x, program.lower, program.upper)
        if (violation := program.violation(x)) < least:
            best, least = x, violation
    return best
