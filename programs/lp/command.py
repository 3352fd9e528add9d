"""`vertexadmm run lp`."""

from functools import partial
from pathlib import Path
from typing import Any

import click
import polars as pl

import vertexadmm as vx
from vertexadmm.extend import Invocation, Outcome, check_file, multiblock_options, write_table

from ..help_text import with_defaults
from . import solve
from .invoking import solve_file
from .model import LinearProgram
from .reading import read_lp


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--blocks",
    type=click.IntRange(1),
    metavar="K",
    help="Co-cluster the columns into K blocks.  [default: 1 if cheap to factor, else one each]",
)
@click.option(
    "--duals",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Where to write each row's shadow price.",
)
@click.option(
    "--presolve/--no-presolve",
    default=True,
    show_default=True,
    help="Let HiGHS's presolve make the program smaller first.",
)
@multiblock_options()
@click.pass_obj
@with_defaults
def lp(
    invocation: Invocation,
    file: Path,
    blocks: int | None,
    duals: Path | None,
    method: dict[str, Any],
    presolve: bool = True,
) -> Outcome:
    """Solve a linear or convex quadratic program from an MPS, QPS or LP file, gzipped or not.

    Integrality is dropped, with a warning. It ends when the relative residuals are within --tol
    ({MULTIBLOCK_TOL}), and a dual bound proves the objective to ten times that.

    \b
    Example:
      vertexadmm run lp bakery.mps --out plan.tsv --duals prices.tsv
    """
    if duals:
        check_file(duals, [file])
    if duals and invocation.out and duals.resolve() == invocation.out.resolve():
        raise vx.InputError("--out and --duals name the same file", duals)

    def write(program: LinearProgram, found: solve.Optimum) -> None:
        if invocation.begin_writing():
            write_table(found.to_frame(), invocation.out)
        if duals:
            names = pl.Series(program.row_names, dtype=pl.String)
            write_table(pl.DataFrame({"name": names, "dual": found.duals}), duals)

    run = partial(solve.lp, blocks=blocks, presolve=presolve, **method)
    return solve_file(
        invocation, file, read=read_lp, first_step="finding blocks", solve=run, write=write
    )
