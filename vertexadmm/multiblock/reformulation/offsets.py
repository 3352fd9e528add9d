"""Take offsets out of a fit, such as those of years, timestamps and readings near a million.

Scaling cannot do that. An offset makes columns nearly parallel, and a subproblem would square their
condition number. So ADMM iterates on orthonormal combinations of them, about an origin that fits
the equations. The proof is still of the problem as the user stated it.

Nearly parallel equations stay as they are. They may be rounded copies of each other, and combining
those would turn the rounding into a constraint.
"""

import copy

import numpy as np

from ...arrays import Array
from ...linalg.orthonormal import LEAST_LENGTH, Orthonormalised, orthonormalised
from ...linalg.sparse_rows import csr_views
from ...native.kernel import kernel
from ..model.flat import Flat

# A column is an intercept if its fit leaves less than this share of the squares of its equations'
# right-hand sides.
_UNEXPLAINED = 1e-4


class ChangeOfVariables:
    """`changed` is the problem to iterate on. It is `original` itself if there are no offsets."""

    def __init__(self, original: Flat, may_change: bool) -> None:
        self.original = self.changed = original
        self._columns: Orthonormalised | None = None
        self._origin = np.zeros(0)
        if not (may_change and (is_free := _has_no_terms(original)).any()):
            return
        flat, transposed = copy.copy(original), original.matrix.T.tocsr()
        is_combined = np.zeros(flat.size, bool)
        self._columns = columns = orthonormalised(transposed, is_free)
        if columns:
            transposed, is_combined[columns.rows] = columns.matrix, True
            flat.matrix, flat.start = transposed.T.tocsr(), flat.start @ columns.inverse

        # The bound of an inequality may be far from any solution, so only equations are fitted.
        is_equation, origin = flat.lower == flat.upper, np.zeros(flat.size)
        rhs = np.where(is_equation, flat.lower, 0.0)
        _fit_origin(*csr_views(transposed), is_free, is_combined, is_equation, rhs, origin)
        if columns or origin.any():
            moved = flat.matrix @ origin
            flat.lower, flat.upper = flat.lower - moved, flat.upper - moved
            flat.start = flat.start - origin
            self.changed, self._origin = flat, origin

    @property
    def is_made(self) -> bool:
        return self.changed is not self.original

    def original_point(self, x: Array) -> Array:
        return self.original_ray(x + self._origin) if self.is_made else x

    def original_ray(self, ray: Array) -> Array:
        return np.asarray(ray @ self._columns.combinations) if self._columns else ray


def _has_no_terms(flat: Flat) -> Array:
    """For each coordinate, whether only the rows read it."""
    terms = flat.terms
    is_read = terms.has_kinks() | flat.has_prox | (terms.linear != 0) | (terms.growth != 0)
    is_read |= np.diff(flat.quadratic.indptr) > 0
    for places, _ in terms.smooth:
        is_read[places] = True
    return np.asarray(~is_read)


@kernel
def _fit_origin(
    starts: Array,
    rows: Array,
    values: Array,
    is_free: Array,
    is_combined: Array,
    is_equation: Array,
    rhs: Array,
    origin: Array,
) -> None:
    """Fit each combined column and each intercept to what the earlier ones leave of `rhs`."""
    for j in range(len(origin)):
        count, product, square, rhs_square = 0, 0.0, 0.0, 0.0
        for entry in range(starts[j], starts[j + 1]):
            if is_free[j] and is_equation[rows[entry]]:
                count += 1
                product += values[entry] * rhs[rows[entry]]
                square += values[entry] * values[entry]
                rhs_square += rhs[rows[entry]] * rhs[rows[entry]]
        if count < LEAST_LENGTH or not (square > 0 and rhs_square < np.inf):
            continue
        if is_combined[j] or product / square * product > (1 - _UNEXPLAINED) * rhs_square:
            origin[j] = product / square
            for entry in range(starts[j], starts[j + 1]):
                rhs[rows[entry]] -= origin[j] * values[entry]
