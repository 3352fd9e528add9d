"""The standard that a point must meet: rows that hold, and a dual bound close to its objective."""

import functools

import numpy as np

from ...arrays import Array
from ...linalg.least_norm import LeastNorm
from .bound import DualBound
from .convex_qp import ROUNDING, ConvexQP
from .fill import factor_entries, is_cheap_to_factor
from .polish import polished

# In tolerances: the gap to prove, and how far a row may be out.
GAP, _VIOLATION = 10, 100
_LEAST_EFFORT = 1_000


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
        program = self._program
        activity, sizes = program.matrix @ x, abs(program.matrix).tocoo()
        nearest, terms = np.clip(activity, program.row_lower, program.row_upper), sizes @ abs(x)
        least = np.ones(len(activity))
        np.minimum.at(least, sizes.row, np.where(sizes.data > 0, sizes.data, 1))
        scales = np.minimum(1, terms + least) + (0 if absolutely else abs(nearest))
        allowed = _VIOLATION * self._tol * scales + ROUNDING * terms
        return bool((abs(activity - nearest) <= allowed).all())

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
        costs = abs(np.concatenate([program.cost, program.quadratic.diagonal(), program.weight]))
        terms = (abs(program.cost) + abs(program.quadratic) @ abs(x)) @ abs(x)
        terms += program.weight @ abs(x - program.centre)
        floor = min(floor, terms + costs[costs > 0].min(initial=1))
        wanted = GAP * self._tol * (abs(program.objective(x)) + floor)
        # Nearly parallel columns, as in a fit to years, are beyond the sparse solvers.
        for is_dense in (
            (False, True) if program.quadratic.nnz or program.weight.any() else (False,)
        ):
            least_norm = LeastNorm(lambda: self.is_cheap, _LEAST_EFFORT + iterations, is_dense)
            gap = DualBound(program, x, least_norm).gap(y, wanted)
            if gap.size <= wanted:
                return gap.y
        return None
