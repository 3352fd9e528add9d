"""Take offsets out of a problem, such as those of years, timestamps and readings near a million.

Scaling cannot do that. An offset makes columns or equations nearly parallel, and a subproblem
would square their condition number. So ADMM iterates on orthonormal combinations of them, about an
origin that fits the rows' bounds. The proof is still of the problem as the user stated it.
"""

import copy

import numpy as np

from ...arrays import Array, Matrix
from ...linalg.orthonormal import LEAST_LENGTH, Orthonormalised, orthonormalised
from ..model.flat import Flat

# A column is an intercept if it leaves less than this share of its rows' squared bounds.
_UNEXPLAINED = 1e-4


class Basis:
    """`flat` is the problem to iterate on. It is `stated` itself if nothing has changed."""

    def __init__(self, stated: Flat, may_change: bool) -> None:
        self.stated = self.flat = stated
        self._columns: Orthonormalised | None = None
        self._rows: Orthonormalised | None = None
        self._origin: Array | None = None
        if may_change:
            if (is_free := _has_no_terms(stated)).any():
                self._change_columns(is_free)
            self._change_rows()

    @property
    def has_changed(self) -> bool:
        return self.flat is not self.stated

    def stated_x(self, x: Array) -> Array:
        """A point of `flat`, as one of `stated`."""
        return self.stated_ray(x if self._origin is None else x + self._origin)

    def stated_ray(self, ray: Array) -> Array:
        return np.asarray(ray @ self._columns.combinations) if self._columns else ray

    def stated_y(self, y: Array) -> Array:
        return np.asarray(y @ self._rows.combinations) if self._rows else y

    def own_y(self, y: Array) -> Array:
        """The inverse of `stated_y`."""
        return np.asarray(y @ self._rows.inverse) if self._rows else y

    def _change_columns(self, is_free: Array) -> None:
        flat, transposed = copy.copy(self.flat), self.flat.matrix.T.tocsr()
        is_changed = np.zeros(flat.size, bool)
        self._columns = columns = orthonormalised(transposed, is_free)
        if columns:
            transposed, is_changed[columns.rows] = columns.matrix, True
            flat.matrix, flat.start = transposed.T.tocsr(), flat.start @ columns.inverse
        origin = _fitted_origin(flat, transposed, is_free, is_changed)
        if origin.any():
            self._origin, moved = origin, flat.matrix @ origin
            flat.lower, flat.upper = flat.lower - moved, flat.upper - moved
            if flat.start[origin != 0].any():  # or else the origin is the better start
                flat.start = flat.start - origin
        if columns or origin.any():
            self.flat = flat

    def _change_rows(self) -> None:
        self._rows = rows = orthonormalised(self.flat.matrix, self.flat.lower == self.flat.upper)
        if rows:
            self.flat = flat = copy.copy(self.flat)
            flat.matrix = rows.matrix
            flat.lower, flat.upper = rows.combinations @ flat.lower, rows.combinations @ flat.upper


def _has_no_terms(flat: Flat) -> Array:
    """For each coordinate, whether only the rows read it."""
    terms = flat.terms
    is_read = terms.has_kinks() | flat.has_prox | (terms.linear != 0) | (terms.growth != 0)
    is_read |= np.diff(flat.quadratic.indptr) > 0
    for places, _ in terms.smooth:
        is_read[places] = True
    return np.asarray(~is_read)


def _fitted_origin(flat: Flat, transposed: Matrix, is_free: Array, is_changed: Array) -> Array:
    """Each changed column and each intercept, fitted to its rows' bounds by least squares."""
    chosen = np.flatnonzero(is_free & (np.diff(transposed.indptr) >= LEAST_LENGTH))
    bounds = np.nan_to_num(np.where(np.isfinite(flat.lower), flat.lower, flat.upper), posinf=0.0)
    columns, origin = transposed[chosen], np.zeros(flat.size)
    products = columns @ bounds
    fitted = products / (columns.power(2) @ np.ones(len(bounds)))
    is_intercept = fitted * products > (1 - _UNEXPLAINED) * ((columns != 0) @ bounds**2)
    origin[chosen] = np.where((is_intercept | is_changed[chosen]) & np.isfinite(fitted), fitted, 0)
    return origin
