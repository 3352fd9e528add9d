"""Residuals as if they were computed with twice the digits (Ogita, Rump and Oishi, 2005)."""

import numpy as np

from ..arrays import Array, Matrix, as_floats
from ..native.kernel import kernel, unsigned
from ..native.parallel import over_lists
from .sparse_rows import csr_views

# Multiplying by this splits a float into two halves, whose products are exact (Dekker, 1971).
_SPLITTER = 2.0**27 + 1


def accurate_residuals(matrix: Matrix, x: Array, rhs: Array) -> Array:
    """`matrix @ x - rhs`, right even where terms of 1e16 cancel."""
    height, width = matrix.shape
    given, residuals = (as_floats(x, width), as_floats(rhs, height)), np.empty(height)
    over_lists(_accurate_residuals, *csr_views(matrix), *given, residuals)
    return residuals


@kernel
def _accurate_residuals(
    start: int,
    stop: int,
    starts: Array,
    columns: Array,
    values: Array,
    x: Array,
    rhs: Array,
    residuals: Array,
) -> None:
    for row in range(start, stop):
        total, errors = -rhs[row], 0.0
        for entry in range(starts[row], starts[row + 1]):
            term, lost = _two_product(values[entry], x[unsigned(columns[entry])])
            total, also_lost = _two_sum(total, term)
            errors += lost + also_lost
        residuals[row] = total + errors


def _two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum, and exactly what the rounding lost."""
    total = a + b
    of_b = total - a
    return total, (a - (total - of_b)) + (b - of_b)


def _two_product(a: float, b: float) -> tuple[float, float]:
    """The same for a product."""
    product, (a_high, a_low), (b_high, b_low) = a * b, _halves(a), _halves(b)
    return product, a_low * b_low - (product - a_high * b_high - a_low * b_high - a_high * b_low)


def _halves(a: float) -> tuple[float, float]:
    scaled = _SPLITTER * a
    high = scaled - (scaled - a)
    return high, a - high
