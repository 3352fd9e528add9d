"""The standard that a point must meet: rows that hold, and a dual bound close to its objective."""

import functools

import numpy as np

from ...arrays import Array, as_floats
from ...linalg.least_norm import LeastNorm
from ...linalg.sparse_kernels import row_product_and_size
from ...linalg.sparse_rows import csr_views, dot, quadratic_value
from ...native.kernel import kernel
from ...native.parallel import over_lists
from .bound import DualBound
from .convex_qp import ROUNDING, ConvexQP
from .fill import factor_entries, is_cheap_to_factor
from .polish import polished

# In tolerances: the gap to prove, and how far a row may be out.
GAP, _VIOLATION = 10, 100
_LEAST_EFFORT = 1_000
# The gap plus what rounding hides must meet `tol`, or this tolerance if `tol` is tighter.
_ROUNDING_TOL = 1e-6


class Prover:
    """Proves points of one program nearly optimal.

    Args:
        program: A `ConvexQP`.
        tol: The tolerance.
    """

    def __init__(self, program: ConvexQP, tol: float) -> None:
        self._program, self._tol = program, tol

    @functools.cached_property
    def is_cheap(self) -> bool:
        """Whether the program is cheap to factor as a whole."""
        return is_cheap_to_factor(self._program)

    def factor_entries(self, most: int) -> int:
        """About how many entries a factorisation of the whole program would have.

        Args:
            most: Counting may end at any number above this.
        """
        return factor_entries(self._program, most)

    def are_rows_met(self, x: Array, *, absolutely: bool = False) -> bool:
        """Whether each is within the tolerance of its bound plus 1, or plus its terms if less.

        Args:
            x: The point.
            absolutely: Allow nothing for the size of the bound, which may be a mere offset.
        """
        program, (height, width) = self._program, self._program.matrix.shape
        bounds = as_floats(program.row_lower, height), as_floats(program.row_upper, height)
        given = (*bounds, as_floats(x, width))
        tol = np.array([_VIOLATION * self._tol])
        rows = csr_views(program.matrix)
        return not any(over_lists(_count_unmet, *rows, *given, tol, int(absolutely)))

    def polished(self, x: Array, y: Array, iterations: int) -> Array:
        """`x`, moved onto the rows that it nearly meets.

        Args:
            x: The point.
            y: Its multipliers.
            iterations: How many it took to find them. The work here is kept in proportion.
        """
        least_norm = LeastNorm(lambda: self.is_cheap, (_LEAST_EFFORT + iterations) // 4)
        return polished(self._program, x, y, least_norm)

    def proof(self, x: Array, y: Array, iterations: int, floor: float = 1.0) -> Array | None:
        """Multipliers that prove `x` nearly optimal, if any are found.

        Args:
            x: A point within the variables' bounds.
            y: Where the search starts, for the Lagrangian `objective + y @ matrix @ x`.
            iterations: How many it took to find them. The work here is kept in proportion.
            floor: The gap is relative to the objective's size plus this, at most.
        """
        if not self.are_rows_met(x):
            return None
        program = self._program
        floor = min(floor, _size_of_terms(program, x))
        scale = abs(program.objective(x)) + floor
        wanted, with_rounding = GAP * self._tol * scale, GAP * max(self._tol, _ROUNDING_TOL) * scale
        # Nearly parallel columns, as in a fit to years, are beyond the sparse solvers.
        for is_dense in (
            (False, True) if program.quadratic.nnz or program.weight.any() else (False,)
        ):
            least_norm = LeastNorm(lambda: self.is_cheap, _LEAST_EFFORT + iterations, is_dense)
            gap = (bound := DualBound(program, x, least_norm)).gap(y, wanted)
            if gap.size <= wanted and bound.survives_rounding(gap, with_rounding):
                return gap.y
        return None


def _size_of_terms(program: ConvexQP, x: Array) -> float:
    """The sum of the magnitudes of the objective's terms, plus its least coefficient."""
    costs, curvatures = abs(program.cost), abs(program.quadratic.diagonal())
    least = min(own.min(where=own > 0, initial=1) for own in (costs, curvatures, program.weight))
    terms = quadratic_value(2 * abs(program.quadratic), costs, abs(x))
    return float(terms + dot(program.weight, abs(x - program.centre)) + least)


@kernel
def _count_unmet(
    start: int,
    stop: int,
    starts: Array,
    columns: Array,
    values: Array,
    lower: Array,
    upper: Array,
    x: Array,
    tol: Array,
    absolutely: int,
) -> int:
    unmet = 0
    for row in range(start, stop):
        activity, terms = row_product_and_size(starts, columns, values, row, x)
        nearest, least = min(max(activity, lower[row]), upper[row]), 1.0
        for entry in range(starts[row], starts[row + 1]):
            least = min(least, abs(values[entry])) if values[entry] != 0 else least
        scale = min(1.0, terms + least) + (0.0 if absolutely else abs(nearest))
        unmet += not abs(activity - nearest) <= tol[0] * scale + ROUNDING * terms
    return unmet
