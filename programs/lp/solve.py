"""Solve a program on the engine, and give the answer in the program's own terms."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

import vertexadmm as vx
from vertexadmm.extend import (
    Array,
    checks,
    first_true,
    indefinite_coordinates,
    recast,
    without_negative_zero,
)
from vertexadmm.multiblock import MultiblockResult

from .engine_runs import UNPROVED, EngineRuns, Point
from .inspection import Refutation, contradiction, free_descent
from .methods import Method, best_method, plain_method
from .model import LinearProgram, minimisation, objective_at, without_objective
from .reading import read_lp
from .runs import Search

_MOST_NAMED = 5


@dataclass(frozen=True, kw_only=True)
class Optimum(MultiblockResult):
    """How a run ended. Unless it has `converged`, the numbers are the last iterate's."""

    names: list[str] = field(repr=False)
    values: Array = field(repr=False)
    #: For each row, how fast the optimum grows with its bounds.
    duals: Array = field(repr=False)
    #: If infeasible, weights of rows that contradict the bounds. If unbounded, a ray.
    certificate: Array | None = field(repr=False)
    #: The same in words, or that a limit is reported for want of a proof.
    reason: str | None

    def to_frame(self, of: None = None) -> pl.DataFrame:  # type: ignore[override]
        """The columns "name" and "value", with a row for each variable. `of` is not used."""
        return pl.DataFrame({"name": self.names, "value": self.values})


def lp(
    program: LinearProgram | str | os.PathLike[str],
    *,
    blocks: int | None = None,
    presolve: bool = True,
    **options: Any,
) -> Optimum:
    """Solve a linear or convex quadratic program.

    Args:
        program: A `LinearProgram`, or the path of a file for `read_lp`.
        blocks: The most blocks to form. By default one, or else one for each variable.
        presolve: Let HiGHS's presolve make the program smaller first.
        **options: Keywords for `vertexadmm.multiblock.solve`.
    """
    if isinstance(program, str | os.PathLike):
        program = read_lp(program)
    if not isinstance(program, LinearProgram):
        raise vx.InputError(f"lp needs a LinearProgram or a file's name, not {program!r:.60}")
    _check_convex(program)
    stated = program
    if refutation := contradiction(program):
        options["max_iter"] = 0
    if descent := None if refutation else free_descent(program):
        stated = without_objective(program)  # it is unbounded if it is feasible at all
    if blocks is not None:
        blocks = checks.whole(blocks, "blocks", 1)
    elif refutation:
        blocks = len(program.cost)
    point, runs, count = _search(stated, blocks, presolve, options)
    run, x, y = runs.total, point.x, point.y
    status, verdict = point.status, _explain(program, point)
    if refutation:
        status, verdict = "infeasible", refutation
    elif descent and status == "converged":
        status, verdict = "unbounded", descent
    doubt = UNPROVED.meaning if point.diagnosis == UNPROVED else None
    with np.errstate(all="ignore"):
        violation = minimisation(program).violation(x)
        figures = {"objective": objective_at(program, x), "max_violation": violation}
    history = run.history | {
        "objective": run.history["objective"] * (-1 if program.maximize else 1)
    }
    return recast(
        run,
        Optimum,
        history=history,
        status=status,
        report=run.report | figures | {"blocks": count},
        seconds=runs.seconds(),
        diagnosis=point.diagnosis,
        names=program.names,
        values=without_negative_zero(x),
        duals=without_negative_zero(y * (1 if program.maximize else -1)),
        certificate=verdict.certificate if verdict else None,
        reason=verdict.reason if verdict else doubt,
    )


def _check_convex(program: LinearProgram) -> None:
    sign, shape = (-1, "concave") if program.maximize else (1, "convex")
    if (at := first_true(indefinite_coordinates(sign * program.quadratic))) is not None:
        task = "maximised" if program.maximize else "minimised"
        cause = f"the objective is {task}, but its quadratic is not {shape}"
        raise vx.InputError(f"{cause}; see the entries of {program.names[at]!r}")


def _search(
    program: LinearProgram, blocks: int | None, presolve: bool, options: dict[str, Any]
) -> tuple[Point, EngineRuns, int]:
    """Also return the number of blocks."""

    def attempt(choose: Callable[..., Method], presolves: bool) -> tuple[Point, EngineRuns, int]:
        runs = EngineRuns(options)
        search = Search(program, runs, lambda stated: choose(stated, blocks, runs), presolves)
        return search.solve(), runs, search.method.count

    # A start has the names of the whole program's blocks.
    if options.get("start") is not None or options.get("max_iter") == 0:
        return attempt(plain_method, presolves=False)
    try:
        return attempt(best_method, presolve and blocks in (None, 1))
    except vx.InputError as refusal:
        if not str(refusal.file).endswith(".checkpoint"):
            raise
        # Release 0.1.0 stated the program in this way, so its checkpoint fits only this run.
        with contextlib.suppress(vx.InputError):
            return attempt(plain_method, presolves=False)
        raise


def _explain(program: LinearProgram, point: Point) -> Refutation | None:
    if point.certificate is None:
        return None
    if point.status == "unbounded":
        ray = point.certificate / abs(point.certificate).max()
        moving = _heaviest(program.names, ray)
        return Refutation(
            f"the objective improves without end along a ray that moves {moving}", ray
        )
    weights = point.certificate / abs(point.certificate).max()
    sizes = weights * abs(program.matrix).max(axis=1).toarray().ravel()
    return Refutation(f"these rows cannot all hold: {_heaviest(program.row_names, sizes)}", weights)


def _heaviest(names: list[str], weights: Array) -> str:
    order = np.argsort(-abs(weights), kind="stable")
    count = int((abs(weights) > 1e-6 * abs(weights).max()).sum())
    listed = ", ".join(repr(names[at]) for at in order[: min(count, _MOST_NAMED)])
    return listed + (f" and {count - _MOST_NAMED:,} more" if count > _MOST_NAMED else "")
