"""The form in which a problem is proved."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Matrix
from ...linalg.sparse_rows import dot, quadratic_value

#: A sum within this share of its terms cannot be told from 0.
ROUNDING = 8 * float(np.finfo(float).eps)


class ConvexQP(NamedTuple):
    """Minimise `cost @ x + x @ quadratic @ x / 2 + weight @ abs(x - centre) + constant`.

    The constraints are `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`. The
    matrices are CSR arrays, and nothing is checked.
    """

    cost: Array
    quadratic: Matrix
    constant: float
    matrix: Matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    weight: Array
    centre: Array

    def objective(self, x: Array) -> float:
        """The value at `x`."""
        smooth = quadratic_value(self.quadratic, self.cost, x)
        return float(self.constant + smooth + dot(self.weight, abs(x - self.centre)))

    def violation(self, x: Array) -> float:
        """The most by which `x` breaks a bound or a row."""
        rows = self.matrix @ x
        misses = self.lower - x, x - self.upper, self.row_lower - rows, rows - self.row_upper
        return float(np.concatenate(misses).max(initial=0.0))
