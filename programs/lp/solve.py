"""Solve a program on the engine, and give the answer in the program's own terms."""

import os
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

import vertexadmm as vx
from vertexadmm import multiblock as mb
from vertexadmm.extend import (
    Array,
    Prover,
    checks,
    first_true,
    indefinite_coordinates,
    recast,
    without_negative_zero,
)
from vertexadmm.multiblock import MultiblockResult

from .blocks import Blocks
from .inspection import Refutation, contradiction, free_descent
from .model import LinearProgram, minimisation, objective_at, without_objective
from .reading import read_lp
from .runs import UNPROVED, Search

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
    program: LinearProgram | str | os.PathLike[str], *, blocks: int | None = None, **options: Any
) -> Optimum:
    """Solve a linear or convex quadratic program.

    Args:
        program: A `LinearProgram`, or the path of a file for `read_lp`.
        blocks: The most blocks to form. By default one, or else one for each variable.
        **options: Keywords for `vertexadmm.multiblock.solve`.
    """
    if isinstance(program, str | os.PathLike):
        program = read_lp(program)
    if not isinstance(program, LinearProgram):
        raise vx.InputError(f"lp needs a LinearProgram or a file's name, not {program!r:.60}")
    _check_convex(program)
    started, stated = time.perf_counter(), program
    if refutation := contradiction(program):
        options["max_iter"] = 0
    if descent := None if refutation else free_descent(program):
        stated = without_objective(program)  # it is unbounded if it is feasible at all
    is_cheap = None
    if blocks is None:
        # Any number of blocks between these two has proved no faster than the better of them.
        is_cheap = not refutation and Prover(minimisation(stated), 0.0).is_cheap
        blocks = 1 if is_cheap else len(program.cost)
    split = Blocks(stated, checks.whole(blocks, "blocks", 1))
    clustering = time.perf_counter() - started

    run, x, y = Search(split, is_cheap, options).solve(stated)
    status, verdict = run.status, _explain(program, split, run)
    if refutation:
        status, verdict = "infeasible", refutation
    elif descent and status == "converged":
        status, verdict = "unbounded", descent
    doubt = UNPROVED.meaning if run.diagnosis == UNPROVED else None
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
        report=run.report | figures | {"blocks": split.count},
        seconds=run.seconds | {"partition": run.seconds["partition"] + clustering},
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


def _explain(program: LinearProgram, split: Blocks, run: mb.Solution) -> Refutation | None:
    if run.certificate is None:
        return None
    if run.status == "unbounded":
        ray = split.by_column(run.certificate)
        moving = _heaviest(program.names, ray)
        return Refutation(
            f"the objective improves without end along a ray that moves {moving}", ray
        )
    weights = split.by_row(run.certificate)
    sizes = weights * abs(program.matrix).max(axis=1).toarray().ravel()
    return Refutation(f"these rows cannot all hold: {_heaviest(program.row_names, sizes)}", weights)


def _heaviest(names: list[str], weights: Array) -> str:
    order = np.argsort(-abs(weights), kind="stable")
    count = int((abs(weights) > 1e-6 * abs(weights).max()).sum())
    listed = ", ".join(repr(names[at]) for at in order[: min(count, _MOST_NAMED)])
    return listed + (f" and {count - _MOST_NAMED:,} more" if count > _MOST_NAMED else "")
