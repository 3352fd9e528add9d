"""`vertexadmm run psl` on a folder of shards, which factor_graph.py has described."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vertexadmm.admm import Convergence
from vertexadmm.extend import Invocation, Outcome, solve_shards

from ..data.constants import Constants
from .results import TargetTable, result_lines

if TYPE_CHECKING:
    import polars as pl


def infer_from_shards(
    invocation: Invocation, folder: Path, convergence: Convergence, print_atoms: bool
) -> Outcome:
    invocation.announce("loading the shards")
    solved = solve_shards(
        folder,
        "psl",
        out=invocation.out,
        with_tables=print_atoms,
        tol=invocation.tol,
        convergence=convergence,
        **invocation.settings,
    )
    if solved.tables:
        invocation.announce(None)
        for tables in solved.tables:
            sys.stdout.writelines(_lines(tables))
    figures = {"targets": solved.variables, "ground_rules": solved.terms}
    return Outcome(solved.result, solved.load_seconds, solved.write_seconds, figures)


def _lines(tables: dict[str, "pl.DataFrame"]) -> Iterator[str]:
    constants = Constants()
    for name, table in tables.items():
        *arguments, values = table
        columns = [constants.encode(column, "text") for column in arguments]
        targets = TargetTable(columns, ["text"] * len(columns), np.arange(len(table)), constants)
        yield from result_lines({name: targets}, values.to_numpy())
