"""Run the engine until its point is proved nearly optimal, or a limit is reached."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

from vertexadmm import multiblock as mb
from vertexadmm.extend import Array, Prover, defaults, for_several_runs, settings_after
from vertexadmm.multiblock import Diagnosis

from .blocks import Blocks
from .face import Face
from .model import LinearProgram, minimisation, without_objective

_TIGHTER, _TIGHTEST = 1e-2, 1e-15
_LEAST_ITERATIONS = 500
# Runs that end at once would take for ever to reach the iteration limit.
_MOST_RUNS = 30
UNPROVED = Diagnosis(None, False, "ADMM proposed an answer, but it could not be proved")


class Point(NamedTuple):
    """The work so far with its status, and the values and multipliers in the program's order."""

    run: mb.Solution
    x: Array
    y: Array

    def ending(self, status: str, diagnosis: Diagnosis, certificate: Any = None) -> "Point":
        run = replace(self.run, status=status, diagnosis=diagnosis, certificate=certificate)
        return self._replace(run=run)


class Search:
    """Large terms can hide a contradiction, or a small cost, from the engine's relative tolerance.
    So its `converged` is only a proposal."""

    def __init__(self, split: Blocks, is_cheap: bool | None, options: Any) -> None:
        """`is_cheap` says whether the program is cheap to factor, if that is known yet."""
        self._split, self._is_cheap = split, is_cheap
        self._options: Any = {**for_several_runs(options), "prove": False}
        tol, limit = options.get("tol"), options.get("max_iter")
        self._tol = defaults.MULTIBLOCK_TOL if tol is None else tol
        self._max_iter = defaults.MULTIBLOCK_MAX_ITER if limit is None else limit

    def solve(self, program: LinearProgram) -> Point:
        run = mb.solve(self._split.problem(program), **self._options)
        point = self._point(run)
        if run.status == "converged":
            point = self._settled(program, point)
        if point.run.status == "unbounded":
            point = self._with_start(program, point)
        return point

    def _with_start(self, program: LinearProgram, point: Point) -> Point:
        """A ray needs a feasible point to start from."""
        descent = point.run
        start = Point(replace(descent, status="converged"), point.x, 0 * point.y)
        start = self._settled(without_objective(program), start)
        if start.run.status != "converged":
            return start
        return start.ending("unbounded", descent.diagnosis, descent.certificate)

    def _settled(self, program: LinearProgram, point: Point) -> Point:
        """Until there is a proof, alternate: solve on the face, and solve all more tightly."""
        prover = Prover(minimisation(program), self._tol)
        if self._is_cheap is not None:
            prover.is_cheap = self._is_cheap
        point, tol = self._judged(prover, point), self._tol
        for turn in range(_MOST_RUNS):
            if point.run.status != "iteration_limit" or point.run.iterations >= self._max_iter:
                break
            if turn % 2 == 0 and prover.are_rows_met(point.x):
                point = self._on_face(program, prover, point)
            else:
                tol = max(tol * _TIGHTER, _TIGHTEST)
                point = self._judged(prover, self._onwards(program, point, tol))
        return point

    def _on_face(self, program: LinearProgram, prover: Prover, point: Point) -> Point:
        face = Face(program, point.x, point.y)
        run, x, y = self._onwards(face.program, point._replace(y=point.y - face.y), self._tol)
        if run.certificate is None:
            return self._judged(prover, Point(run, x, y + face.y))
        point = point._replace(run=run)
        if run.status == "unbounded" and face.is_real(self._split.by_column(run.certificate)):
            return point
        return point.ending("iteration_limit", UNPROVED)  # it was the wrong face

    def _onwards(self, program: LinearProgram, point: Point, tol: float) -> Point:
        """Go on for as long again, within what is left of the limits."""
        split, (so_far, x, y) = self._split, point
        start = replace(so_far, values=split.by_family(x), multipliers=split.by_constraint(y))
        rest = settings_after(self._options | {"max_iter": self._max_iter}, so_far)
        most = min(rest["max_iter"] or 0, _LEAST_ITERATIONS + so_far.iterations)
        options: Any = {**rest, "tol": tol, "start": start, "max_iter": most}
        return self._point(mb.solve(split.problem(program), **options).after(so_far))

    def _point(self, run: mb.Solution) -> Point:
        return Point(run, self._split.by_column(run.values), self._split.by_row(run.multipliers))

    def _judged(self, prover: Prover, point: Point) -> Point:
        """Polished, and `converged` if that is proved. `iteration_limit` asks for another run."""
        (run, x, y), tol, started = point, self._tol, time.perf_counter()
        if run.status not in ("converged", "iteration_limit"):
            return point
        ending = "iteration_limit", UNPROVED
        if run.report["primal_residual"] <= tol:
            x = prover.polished(x, y, run.iterations)
            if (proof := prover.proof(x, y, run.iterations)) is not None:
                y, ending = proof, ("converged", Diagnosis.proven("converged"))
        seconds = run.seconds | {"solve": run.seconds["solve"] + time.perf_counter() - started}
        return Point(replace(run, seconds=seconds), x, y).ending(*ending)
