"""Seeded programs whose status is known by construction, and HiGHS as the reference."""

import highspy
import numpy as np
from scipy import sparse
from vertexadmm.programs.lp import LinearProgram


def reference(program):
    """HiGHS's status and objective."""
    highs, model = highspy.Highs(), highspy.HighsModel()
    highs.silent()
    linear, matrix = model.lp_, program.matrix.tocsc()
    linear.num_row_, linear.num_col_ = matrix.shape
    linear.col_cost_, linear.offset_ = program.cost, program.constant
    linear.col_lower_, linear.col_upper_ = program.lower, program.upper
    linear.row_lower_, linear.row_upper_ = program.row_lower, program.row_upper
    linear.sense_ = highspy.ObjSense.kMaximize if program.maximize else highspy.ObjSense.kMinimize
    parts = [(linear.a_matrix_, matrix)]
    if program.quadratic.nnz:
        model.hessian_.dim_ = matrix.shape[1]
        parts.append((model.hessian_, sparse.tril(program.quadratic, format="csc")))
    for theirs, ours in parts:
        theirs.start_, theirs.index_, theirs.value_ = ours.indptr, ours.indices, ours.data
    highs.setOptionValue("time_limit", 10.0)
    highs.passModel(model)
    highs.run()
    status = highs.getModelStatus().name.removeprefix("k").lower()
    return status.replace("optimal", "converged"), highs.getObjectiveValue()


def random_program(seed, status="converged", *, quadratic=False, size=30, spread=1.0):
    """Every kind of row and bound, degenerate, in units that differ by `spread` decades each way.

    Returns the program and, if it has one, its optimum.
    """
    rng = np.random.default_rng(seed)
    columns, rows = rng.integers(size // 3, size, 2) + 2
    matrix = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 4 / columns)
    matrix *= 10 ** rng.uniform(-spread / 2, spread / 2, matrix.shape)
    matrix[-1] = matrix[0] - matrix[1]
    factor = rng.normal(size=(columns // 3, columns)) * (rng.random((columns // 3, columns)) < 0.15)
    x, ray = rng.normal(size=(2, columns))
    ray *= (rng.random(columns) < 0.4) | (np.arange(columns) < 2)
    if status == "unbounded":
        for part, share in (matrix, 0.7), (factor, 1.0):
            for row in part[:]:
                own = ray * (row != 0)
                if own.any() and rng.random() < share:
                    row -= own * (row @ ray) / (own @ own)
                    row[abs(row) < 1e-12] = 0
    square = factor.T @ factor * quadratic
    lower, upper, reduced = _bounds_around(x, rng)
    row_lower, row_upper, duals = _bounds_around(matrix @ x, rng)
    cost = reduced + duals @ matrix - square @ x
    optimum = cost @ x + x @ square @ x / 2 + 3.0

    if status == "unbounded":
        for low, high, drift in (lower, upper, ray), (row_lower, row_upper, matrix @ ray):
            low[drift < -1e-9], high[drift > 1e-9] = -np.inf, np.inf
        cost -= ray * (cost @ ray + 10 ** rng.uniform(-2, 0)) / (ray @ ray)
    elif status == "infeasible":
        # One more row asks for a better linear objective than the rest allow.
        slope = cost + square @ x
        matrix, row_lower = np.vstack([matrix, slope]), np.append(row_lower, -np.inf)
        row_upper = np.append(row_upper, slope @ x - 10 ** rng.uniform(-2, 0))

    across, down = (10 ** rng.uniform(-spread, spread, length) for length in matrix.shape[::-1])
    sign = rng.choice([-1, 1])
    program = LinearProgram(
        sign * cost * across,
        down[:, None] * matrix * across,
        down * row_lower,
        down * row_upper,
        lower=lower / across,
        upper=upper / across,
        quadratic=sign * across[:, None] * square * across,
        constant=sign * 3.0,
        maximize=sign < 0,
    )
    return program, sign * optimum if status == "converged" else None


def _bounds_around(values, rng):
    """Bounds that `values` meet, and multipliers that suit them, some 0 on a bound that is met."""
    gaps = rng.choice([0.0, 0.0, 1.0, 5.0, np.inf], (2, len(values)))
    pushes = rng.random((2, len(values))) * (gaps == 0) * (rng.random((2, len(values))) < 0.8)
    return values - gaps[0], values + gaps[1], pushes[0] - pushes[1]


def with_hidden_gain(seed, gain, way, *, by_row=False):
    """Two more columns cancel in every row, and together gain this much a unit, for `way` units.

    A bound or a row ends the way. Returns the program and its optimum.
    """
    program, optimum = random_program(seed, size=12, spread=0.5)
    rng, sign = np.random.default_rng(seed), -1 if program.maximize else 1
    column = rng.integers(-2, 3, len(program.row_lower))
    matrix = np.column_stack([program.matrix.toarray(), column, -column])
    # One more row keeps the two equal.
    ties = np.zeros((2, matrix.shape[1]))
    ties[0, -2:], ties[1, -1] = (1, -1), 1
    wider = LinearProgram(
        np.append(sign * program.cost, [1, -1 - gain]),
        np.vstack([matrix, ties]),
        np.append(program.row_lower, [0, -np.inf]),
        np.append(program.row_upper, [0, way if by_row else np.inf]),
        lower=np.append(program.lower, [0, 0]),
        upper=np.append(program.upper, [np.inf, np.inf if by_row else way]),
        constant=sign * program.constant,
    )
    return wider, sign * optimum - gain * way


def extreme_program(seed):
    """A few coefficients that span 18 digits, in a way that no choice of units undoes."""
    rng = np.random.default_rng(seed)
    columns, rows = rng.integers(2, 7), rng.integers(1, 7)
    matrix = rng.integers(-3, 4, (rows, columns)) * (rng.random((rows, columns)) < 0.6)
    matrix = matrix * 2.0 ** rng.choice([-30, -15, 0, 0, 0, 15, 30], matrix.shape)
    middle = rng.integers(-3, 4, rows) * 2.0 ** rng.choice([0, 0, 0, 20], rows)
    below, above = rng.choice([0, 1, np.inf, np.inf], (2, rows))
    cost = rng.integers(-3, 6, columns)
    lower, upper = rng.choice([0, 0, -np.inf], columns), rng.choice([5, np.inf, np.inf], columns)
    return LinearProgram(cost, matrix, middle - below, middle + above, lower=lower, upper=upper)


def degenerate_program(seed, *, is_cone):
    """Small whole numbers, free variables and a repeated row. A cone's optimum is 0."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 8, 2)
    matrix = rng.integers(-4, 5, (rows, columns)) * (rng.random((rows, columns)) < 0.7)
    matrix[-1] = matrix[0] * rng.integers(1, 4)
    lower = np.where(rng.random(columns) < 0.5, -np.inf, 0)
    x, sense = rng.integers(0, 5, columns) * (not is_cone), rng.integers(-1, 2, rows)
    duals = rng.integers(0, 4, rows) * np.where(sense, sense, -1)
    cost = duals @ matrix + rng.integers(0, 2, columns) * (x == lower)
    ends = np.where(sense < 0, -np.inf, matrix @ x), np.where(sense > 0, np.inf, matrix @ x)
    return LinearProgram(cost, matrix, *ends, lower=lower), cost @ x


def moved_program(seed):
    """Small whole numbers, after a change of units and origins. Also its status and optimum."""
    rng = np.random.default_rng(seed)
    matrix, cost = rng.integers(-3, 4, (5, 4)).astype(float), rng.integers(-5, 6, 4)
    upper, top = rng.integers(-4, 6, 5), rng.choice([3, np.inf])
    lower = np.where(rng.random(5) < 0.2, upper, -np.inf)
    units, shift = 2.0 ** rng.integers(-12, 13, 4), rng.choice([0, 2000, 1e6, 1.7e9], 4)
    moved = LinearProgram(
        cost / units,
        matrix / units,
        lower + matrix @ shift,
        upper + matrix @ shift,
        lower=shift * units,
        upper=(shift + top) * units,
        constant=-cost @ shift,
    )
    return moved, *reference(LinearProgram(cost, matrix, lower, upper, upper=top))
