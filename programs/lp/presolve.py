"""Make a linear program smaller with HiGHS's presolve, and restore the whole of a point.

Nothing here is trusted: a restored point is still to be proved on the user's program.
"""

from typing import Any, Self

import numpy as np
from scipy import sparse

from .engine_runs import Point
from .model import LinearProgram

# Below this many rows and columns, an iteration would cost no less for being smaller.
_LEAST_SIZE = 100


class Reduction:
    """`program` is what is left. It is None if nothing is."""

    def __init__(self, highs: Any, whole: LinearProgram) -> None:
        self._highs, left = highs, highs.getPresolvedLp()
        self._whole, sign = whole, -1 if whole.maximize else 1
        self.program = None
        if left.num_col_:
            matrix = left.a_matrix_
            arrays = np.array(matrix.value_, float), np.array(matrix.index_, int), matrix.start_
            self.program = LinearProgram(
                sign * np.array(left.col_cost_),
                sparse.csc_array(arrays, (left.num_row_, left.num_col_)),
                left.row_lower_,
                left.row_upper_,
                lower=left.col_lower_,
                upper=left.col_upper_,
                constant=sign * left.offset_,
                maximize=sign < 0,
            )

    @classmethod
    def of(cls, program: LinearProgram) -> Self | None:
        """None if there is no reduction. A verdict of presolve's has no certificate, so is none."""
        matrix, size, sign = program.matrix, len(program.cost), -1 if program.maximize else 1
        if program.quadratic.nnz or sum(matrix.shape) < _LEAST_SIZE:
            return None
        import highspy

        highs, bounds = highspy.Highs(), (program.row_lower, program.row_upper)
        highs.silent()
        statuses = [
            highs.addVars(size, program.lower, program.upper),
            highs.changeColsCost(size, np.arange(size), sign * program.cost),
            highs.changeObjectiveOffset(sign * program.constant),
            highs.addRows(
                len(bounds[0]), *bounds, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
            ),
        ]
        # HiGHS warns if it drops a tiny coefficient, and would then reduce another program.
        if any(status != highspy.HighsStatus.kOk for status in statuses):
            return None
        highs.presolve()
        is_reduced = highs.getModelPresolveStatus().name in ("kReduced", "kReducedToEmpty")
        return cls(highs, program) if is_reduced else None

    def restored(self, point: Point) -> Point | None:
        """The point in the whole program's terms. Given no basis, HiGHS runs no solver."""
        import highspy

        solution, (x, y), left = highspy.HighsSolution(), (point.x, point.y), self.program
        if left:
            sign = -1 if left.maximize else 1
            solution.col_value, solution.row_value = x, left.matrix @ x
            solution.col_dual, solution.row_dual = sign * left.cost + y @ left.matrix, -y
        solution.value_valid = solution.dual_valid = True
        if self._highs.postsolve(solution) == highspy.HighsStatus.kError:
            return None
        whole = self._highs.getSolution()
        x = np.clip(whole.col_value, self._whole.lower, self._whole.upper)
        return point._replace(x=x, y=-np.array(whole.row_dual))
