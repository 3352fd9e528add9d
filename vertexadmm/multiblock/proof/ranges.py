"""How far the rows let each variable go."""

import math

from ...arrays import Array, as_floats
from ...linalg.sparse_rows import csr_views
from ...native.kernel import kernel
from .convex_qp import ConvexQP

_PASSES = 8
# Each bound is loosened by this share of the terms that it comes from.
_ROUNDING = 1e-12
# The passes end when no bound has moved by this share of itself.
_LITTLE = 0.01


def implied_bounds(program: ConvexQP) -> tuple[Array, Array]:
    """Bounds that every feasible point meets, from one row at a time."""
    rows, (height, width) = csr_views(program.matrix), program.matrix.shape
    lower, upper = (as_floats(ends, width).copy() for ends in (program.lower, program.upper))
    sides = (1, as_floats(program.row_upper, height)), (-1, -as_floats(program.row_lower, height))
    for _ in range(_PASSES):
        if not sum(_tighten(*rows, sign, ends, lower, upper) for sign, ends in sides):
            break
    return lower, upper


@kernel
def _tighten(
    starts: Array, columns: Array, values: Array, sign: int, ends: Array, lower: Array, upper: Array
) -> int:
    """By the rows `sign * row @ x <= end`. Count the bounds that move by more than a little."""
    moved = 0
    for row in range(len(ends)):
        if not math.isfinite(ends[row]):
            continue
        room, size, endless = ends[row], abs(ends[row]), 0
        for entry in range(starts[row], starts[row + 1]):
            least = _least(sign * values[entry], lower[columns[entry]], upper[columns[entry]])
            if math.isinf(least):
                endless += 1
            else:
                room, size = room - least, size + abs(least)
        room += _ROUNDING * size
        if endless > 1:
            continue
        for entry in range(starts[row], starts[row + 1]):
            slope, j = sign * values[entry], columns[entry]
            least = _least(slope, lower[j], upper[j])
            if slope != 0 and endless == math.isinf(least):
                end = (room if endless else room + least) / slope
                if slope > 0 and end < upper[j]:
                    moved += upper[j] - end > _LITTLE * abs(end)
                    upper[j] = end
                elif slope < 0 and end > lower[j]:
                    moved += end - lower[j] > _LITTLE * abs(end)
                    lower[j] = end
    return moved


def _least(slope: float, lower: float, upper: float) -> float:
    return slope * lower if slope > 0 else slope * upper if slope < 0 else 0.0
