"""Run the engine until its point is proved nearly optimal, or a limit is reached."""

import math
from collections.abc import Callable

import numpy as np

from vertexadmm.extend import Prover, Reviewer

from .auxiliary import least_violation, steepest_ray
from .blocks import Blocks
from .engine_runs import EngineRuns, Point
from .face import Face
from .methods import Method
from .model import LinearProgram, minimisation, without_objective
from .presolve import Reduction

_TIGHTER, _TIGHTEST = 1e-2, 1e-15
_LEAST_ITERATIONS = 500
# Runs that end at once would take for ever to reach the iteration limit.
_MOST_RUNS, _MOST_REDUCED_RUNS = 30, 3
# A refutation is sought after one of these stretches if the iterates run away, or else after all.
_STRETCHES = 800, 1_200, 4_000
_AUXILIARY_TOL, _AUXILIARY_ITERATIONS = 1e-9, 3_000
_SUSPECTED = {"E": "unbounded", "F": "infeasible"}


class Search:
    """Large terms can hide a contradiction, or a small cost, from the engine's relative tolerance.
    So its `converged` is only a proposal, which is proved on `program` itself."""

    #: The method of the last run.
    method: Method

    def __init__(
        self,
        program: LinearProgram,
        runs: EngineRuns,
        method_for: Callable[[LinearProgram], Method],
        presolves: bool,
    ) -> None:
        self._program, self._runs, self._tol = program, runs, runs.tol
        self._method_for, self._presolves = method_for, presolves
        self._prover = Prover(minimisation(program), self._tol)
        has_objective = program.cost.any() or program.quadratic.nnz
        self._unsought = ["infeasible", "unbounded"] if has_objective else ["infeasible"]

    def solve(self) -> Point:
        reduction = Reduction.of(self._program) if self._presolves else None
        point = self._by_reduction(reduction) if reduction else None
        if point is None or self._runs.may_go_on(point):
            self.method = self._method_for(self._program)
            point = self._watched(self._program, point)
            if point.status == "converged":
                point = self._settled(point)
        return self._with_start(point) if point.status == "unbounded" else point

    def _by_reduction(self, reduction: Reduction) -> Point | None:
        """A point of the whole program, proved if possible. None if there is none to go on from."""
        left, tol = reduction.program, self._tol
        self.method = self._method_for(left or self._program)
        if left is None:
            whole = reduction.restored(self.method.run(self._program, None, tol, 0))
            return whole and self._judged(whole, is_near=True)
        point = self._watched(left, None)
        if point.certificate is not None:
            return point
        for _ in range(_MOST_REDUCED_RUNS):
            if point.status in _SUSPECTED.values() or not (whole := reduction.restored(point)):
                return None
            if point.status == "converged" or tol < self._tol:
                whole = self._judged(whole)
            if not self._runs.may_go_on(whole):
                break
            point = self._onwards(left, point, tol := max(tol * _TIGHTER, _TIGHTEST))
        return whole

    def _watched(self, stated: LinearProgram, point: Point | None) -> Point:
        """Iterate on the program or its reduction. Any certificate is the whole program's.

        While penalties keep changing, iterates that run away do not settle on a certificate. And
        postsolve cannot restore one.
        """
        first, *later = _STRETCHES
        for turn, most in enumerate((self.method.trial + first, *later, math.inf)):
            point = self.method.run(stated, point, self._tol, most)
            if point.certificate is not None and stated is not self._program:
                return self._refuted([point.status]) or point._replace(certificate=None)
            if not self._runs.may_go_on(point):
                break
            trend = [status for case, status in _SUSPECTED.items() if case == point.diagnosis.case]
            if refuted := self._refuted(self._unsought if turn == len(later) else trend):
                return refuted
        assert point
        return point

    def _refuted(self, statuses: list[str]) -> Point | None:
        """Seek a certificate for each of these, as the optimum of another program."""
        program, blocks = self._program, Blocks(self._program, 1)
        for status in [status for status in statuses if status in self._unsought]:
            self._unsought.remove(status)
            is_ray = status == "unbounded"
            point = self._proposal((steepest_ray if is_ray else least_violation)(program))
            x, y = point.x[: len(program.cost)], point.y[: len(program.row_lower)]
            reviewer = Reviewer(blocks.problem(program), self._tol)
            if (found := (reviewer.ray if is_ray else reviewer.conflict)(x, y)) is not None:
                return point._replace(x=x, y=0 * y).proven(status, found)
        return None

    def _proposal(self, program: LinearProgram) -> Point:
        reduction = Reduction.of(program) if self._presolves else None
        left = (reduction and reduction.program) or program
        most = _AUXILIARY_ITERATIONS if not reduction or reduction.program else 0
        point = self._method_for(left).run(left, None, _AUXILIARY_TOL, most)
        if reduction is None:
            return point
        nothing = point._replace(x=0 * program.cost, y=np.zeros(len(program.row_lower)))
        return reduction.restored(point) or nothing

    def _with_start(self, descent: Point) -> Point:
        """A ray needs a feasible point to start from."""
        bare = without_objective(self._program)
        start = Search(bare, self._runs, self._method_for, self._presolves).solve()
        is_feasible = start.status == "converged"
        return start.proven("unbounded", descent.certificate) if is_feasible else start

    def _settled(self, point: Point) -> Point:
        """Until there is a proof, alternate: solve on the face, and solve all more tightly."""
        point, tol = self._judged(point), self._tol
        for turn in range(_MOST_RUNS):
            if not self._runs.may_go_on(point):
                break
            if turn % 2 == 0 and self._prover.are_rows_met(point.x, absolutely=True):
                point = self._on_face(point)
            else:
                tol = max(tol * _TIGHTER, _TIGHTEST)
                point = self._judged(self._onwards(self._program, point, tol))
        return point

    def _on_face(self, point: Point) -> Point:
        face = Face(self._program, point.x, point.y)
        found = self._onwards(face.program, point._replace(y=point.y - face.y), self._tol)
        if found.certificate is None:
            return self._judged(found._replace(y=found.y + face.y))
        if found.status == "unbounded" and face.is_real(found.certificate):
            return point.proven("unbounded", found.certificate)
        return point.unproved()  # it was the wrong face

    def _onwards(self, stated: LinearProgram, point: Point, tol: float) -> Point:
        """Go on for as long again."""
        return self.method.run(stated, point, tol, _LEAST_ITERATIONS + self._runs.iterations)

    def _judged(self, point: Point, *, is_near: bool = False) -> Point:
        """Polished, and `converged` if that is proved. `iteration_limit` asks for another run."""
        if point.status not in ("converged", "iteration_limit"):
            return point
        if is_near or self._runs.total.report["primal_residual"] <= self._tol:
            iterations = self._runs.iterations
            point = point._replace(x=self._prover.polished(point.x, point.y, iterations))
            # A large bound may be a mere offset, so it earns its row no more tolerance.
            is_met = self._prover.are_rows_met(point.x, absolutely=True)
            if is_met and (y := self._prover.proof(point.x, point.y, iterations)) is not None:
                return point._replace(y=y).proven("converged")
        return point.unproved()
