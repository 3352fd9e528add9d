"""State a program as a multiblock problem, and translate vectors back."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from vertexadmm import multiblock as mb
from vertexadmm.extend import Array

from .clustering import co_cluster
from .engine_runs import EngineRuns, Point
from .model import LinearProgram


class Blocks:
    """A block for each cluster of columns, and a constraint for each cluster of rows.

    Blocks of one size form a family, whose name is that size.
    """

    def __init__(self, program: LinearProgram, count: int) -> None:
        row_labels, labels = co_cluster(program.matrix, program.quadratic, count)
        sizes = np.bincount(labels)
        self.count, self._size = int(np.count_nonzero(sizes)), len(labels)
        order = np.lexsort((labels, sizes[labels]))
        lengths, firsts = np.unique(sizes[labels[order]], return_index=True)
        self._columns = {
            int(length): columns.reshape(-1, length)
            for length, columns in zip(lengths, np.split(order, firsts[1:]), strict=True)
        }
        self._rows = np.argsort(row_labels, kind="stable")
        self._row_counts = np.unique(row_labels, return_counts=True)[1]

    def problem(self, program: LinearProgram) -> mb.Problem:
        """For the program that was clustered, or another with its matrices."""
        problem = mb.Problem()
        for size, columns in self._columns.items():
            box = mb.Box(program.lower[columns], program.upper[columns])
            problem.add_blocks(size, len(columns), size, f=_objective(program, columns), g=box)
        if len(rows := self._rows):
            matrix = program.matrix[rows].tocsc()
            problem.add_constraints(
                "rows",
                {size: matrix[:, columns.ravel()] for size, columns in self._columns.items()},
                lower=program.row_lower[rows],
                upper=program.row_upper[rows],
                sizes=self._row_counts,
            )
        return problem

    def point(self, run: mb.Solution) -> Point:
        in_order = self.by_column if run.status == "unbounded" else self.by_row
        certificate = None if run.certificate is None else in_order(run.certificate)
        x, y = self.by_column(run.values), self.by_row(run.multipliers)
        return Point(run.status, run.diagnosis, x, y, certificate)

    def by_family(self, x: Array) -> dict[Hashable, Array]:
        return {size: x[columns] for size, columns in self._columns.items()}

    def by_constraint(self, y: Array) -> dict[Hashable, Array]:
        return {"rows": y[self._rows]}

    def by_column(self, by_family: Mapping[Hashable, Array]) -> Array:
        x = np.zeros(self._size)
        for size, columns in self._columns.items():
            x[columns] = by_family[size]
        return x

    def by_row(self, by_constraint: Mapping[Hashable, Array]) -> Array:
        y = np.zeros(len(self._rows))
        y[self._rows] = by_constraint.get("rows", ())
        return y


class SharedPenalty:
    """Runs a program in blocks, and leaves the penalty to the engine."""

    def __init__(self, program: LinearProgram, count: int, runs: EngineRuns) -> None:
        self._blocks, self._runs = Blocks(program, count), runs
        self.count, self.trial = self._blocks.count, np.inf

    def run(self, program: LinearProgram, start: Point | None, tol: float, most: float) -> Point:
        blocks = self._blocks
        first = (blocks.by_family(start.x), blocks.by_constraint(start.y)) if start else None
        return blocks.point(self._runs.solve(blocks.problem(program), first, most, tol))


def _objective(program: LinearProgram, columns: Array) -> Any:
    count, size = columns.shape
    sign = -1 if program.maximize else 1
    cost = sign * program.cost[columns]
    # The gap is judged against the whole objective, so one block carries the constant.
    constant = sign * program.constant * (columns == 0).any(axis=1)
    square = sign * program.quadratic[columns.ravel()][:, columns.ravel()]
    diagonal = square.diagonal()
    if square.count_nonzero() == np.count_nonzero(diagonal):
        return mb.SeparableQuadratic(diagonal.reshape(count, size), cost, constant)
    spans = (slice(first, first + size) for first in range(0, count * size, size))
    return mb.Quadratic([square[span, span] for span in spans], cost, constant)
