"""The gradient of the Lagrangian's smooth part, and the sizes of the terms that add up to it.

Those sizes, the *slopes*, are what an error in the gradient is judged against.
"""

from typing import NamedTuple

from ...arrays import Array, Matrix
from ...linalg.sparse_kernels import row_product_and_size
from ...linalg.sparse_rows import csr_views
from ...native.kernel import kernel
from ...native.parallel import over_blocks
from ..model.flat import Flat
from .residuals import ROUNDING, larger


class ScaledSizes(NamedTuple):
    """The largest of each, in the units of the scaled problem."""

    x: float
    objective_slope: float
    lagrangian_slope: float


def write_polynomial_gradient(flat: Flat, x: Array, gradient: Array, slopes: Array) -> float:
    """Write the gradient and the slopes of the polynomial. Return the value of the L1 terms."""
    terms = flat.terms
    given = (*csr_views(flat.quadratic), terms.linear, terms.weight, terms.centre, x)
    return float(over_blocks(_write_polynomial_gradient, len(x), 1, *given, gradient, slopes).sum())


def add_multipliers(
    flat: Flat, transposed: Matrix, units: Array, x: Array, y: Array, gradient: Array, slopes: Array
) -> ScaledSizes:
    """Turn the objective's gradient and slopes into the Lagrangian's, in place."""
    given = (*csr_views(transposed), flat.terms.weight, units, x, y, gradient, slopes)
    sizes = over_blocks(_add_multipliers, len(x), len(ScaledSizes._fields), *given)
    return ScaledSizes(*sizes.max(axis=0).tolist())


@kernel
def _write_polynomial_gradient(
    start: int,
    stop: int,
    starts: Array,
    columns: Array,
    values: Array,
    linear: Array,
    weight: Array,
    centre: Array,
    x: Array,
    gradient: Array,
    slopes: Array,
    value: Array,
) -> None:
    total = 0.0
    for j in range(start, stop):
        product, size = row_product_and_size(starts, columns, values, j, x)
        gradient[j] = linear[j] + product
        slopes[j] = abs(linear[j]) + (abs(product) + ROUNDING * size)
        total += weight[j] * abs(x[j] - centre[j])
    value[0] = total


@kernel
def _add_multipliers(
    start: int,
    stop: int,
    starts: Array,
    rows: Array,
    values: Array,
    weight: Array,
    units: Array,
    x: Array,
    y: Array,
    gradient: Array,
    slopes: Array,
    sizes: Array,
) -> None:
    x_size = before = after = 0.0
    for j in range(start, stop):
        product, size = row_product_and_size(starts, rows, values, j, y)
        x_size, before = larger(x_size, abs(x[j] / units[j])), larger(before, slopes[j] * units[j])
        gradient[j] += product
        slopes[j] = slopes[j] + size + weight[j]
        after = larger(after, slopes[j] * units[j])
    sizes[0], sizes[1], sizes[2] = x_size, before, after
