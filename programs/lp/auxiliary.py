"""Two linear programs that always have an optimum, and whose optima refute another program."""

import numpy as np
from scipy import sparse

from vertexadmm.extend import equilibrated

from .model import LinearProgram


def least_violation(program: LinearProgram) -> LinearProgram:
    """Every row may be broken, at a price. If some must be, the multipliers prove it."""
    rows = equilibrated(program.matrix, thoroughly=True)[0]
    each = sparse.diags_array(1 / rows, format="csc")
    ways = each[:, np.isfinite(program.row_lower)], -each[:, np.isfinite(program.row_upper)]
    count = sum(way.shape[1] for way in ways)
    return LinearProgram(
        np.append(0 * program.cost, np.ones(count)),
        sparse.hstack([program.matrix, *ways]),
        program.row_lower,
        program.row_upper,
        lower=np.append(program.lower, np.zeros(count)),
        upper=np.append(program.upper, np.full(count, np.inf)),
    )


def steepest_ray(program: LinearProgram) -> LinearProgram:
    """The best direction in a box that no bound, row or curvature would ever stop."""
    columns = equilibrated(program.matrix, thoroughly=True)[1]
    curved = program.quadratic[program.quadratic.diagonal() != 0]
    row_lower, row_upper = (
        np.append(np.where(np.isinf(ends), ends, 0.0), np.zeros(curved.shape[0]))
        for ends in (program.row_lower, program.row_upper)
    )
    return LinearProgram(
        program.cost,
        sparse.vstack([program.matrix, curved]),
        row_lower,
        row_upper,
        lower=-columns * np.isinf(program.lower),
        upper=columns * np.isinf(program.upper),
        maximize=program.maximize,
    )
