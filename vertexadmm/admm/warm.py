"""Solve problems that differ a little from each other, each from the last one's answer."""

import copy
import dataclasses
import functools
from typing import Unpack

import numpy as np

from .. import defaults
from ..arrays import Array, take
from ..engine.runtime.progress import Snapshot
from ..runner.in_memory import Placement, run_placed
from ..runner.request import Settings, for_several_runs
from .carry_over import carried_over, is_same_problem
from .control import OVERHEAD
from .hinge_graph import HingeGraph, presolved
from .older_checkpoints import taken_over
from .presolve import multipliers
from .presolve.coarsen import Coarse, values_of
from .solve import Convergence, Solution, busy_clock, checked
from .terms import HingeTerms

# A change that reaches more than this share of the edges is checked as a first solve is, by sweeps.
_LITTLE = 0.1
# The gap grows with the threshold for sleeping. A small change may use up this share of the gap
# that is allowed, by sleeping at most this much sooner, which keeps its ripples from spreading.
_GAP_SHARE, _COARSEST = 0.8, 3.0
_KEPT_FIELDS = ("value", "bounding_value", "slope", "tuning", "price")


@dataclasses.dataclass
class _Answer:
    hinges: HingeGraph
    coarse: Coarse
    fields: dict[str, Array]
    solution: Solution
    placement: Placement
    partitioner: object
    #: A run that is certified at its limit may still be moving.
    is_at_rest: bool

    @functools.cached_property
    def state(self) -> multipliers.TermState:
        return multipliers.of_terms(self.coarse, self.hinges.terms, self.fields)

    @functools.cached_property
    def slopes(self) -> Array:
        values = values_of(self.hinges.literals, self.fields["bounding_value"])
        return multipliers.all_slopes(self.coarse, self.hinges.terms, self.state.slopes, values)

    @property
    def is_sound(self) -> bool:
        """The multipliers of a problem without an answer run away, and would mislead the next."""
        return self.solution.status not in ("infeasible", "numerical_error")

    def has_graph(self, hinges: HingeGraph) -> bool:
        old, new = (
            (np.array(h.fields["value"].shape), h.fields["kind"], h.graph.offsets, h.graph.targets)
            for h in (self.hinges, hinges)
        )
        return all(np.array_equal(*pair) for pair in zip(old, new, strict=True))


class WarmSolver:
    """Solves problems that differ a little from each other, each from the last one's answer.

    Variables keep their numbers from one problem to the next, and more may be added. The partition
    is made again only if the presolved graph, or the partitioner, changes.
    """

    def __init__(self) -> None:
        self._last: _Answer | None = None
        self._coarser = 1.0

    def copy(self) -> "WarmSolver":
        """A solver that goes on from the same answer, and leaves this one as it is."""
        return copy.copy(self)

    @property
    def slopes(self) -> Array:
        """The slope of each term's loss at the last answer; for a constraint, its multiplier."""
        assert self._last
        return self._last.slopes

    def solve(
        self,
        terms: HingeTerms,
        start: Array,
        tol: float | None = None,
        convergence: Convergence = defaults.ADMM_CONVERGENCE,
        **settings: Unpack[Settings],
    ) -> Solution:
        """Solve, waking only the terms that differ from those of the last call.

        Args:
            terms: The problem, as from `HingeProblem.terms`.
            start: A value for each variable. It is used for those that the last answer lacks.
            tol: The largest relative gap, and the largest violation. By default 2e-4.
            convergence: With "local", settled vertices sleep. With "global", all run until all have
                settled.
            **settings: The [settings][vertexadmm.Settings] of `vertexadmm.run`.
        """
        tol, settings = checked(tol, convergence, for_several_runs(settings))
        started, last, partitioner = busy_clock(), self._last, settings.get("partitioner")
        state, is_touched = None, None
        if last is None:
            start, state, settings = taken_over(terms, start, settings)
        elif last.is_sound:
            state, is_touched = carried_over(last.state, last.hinges.terms, terms, len(start))
        hinges, coarse = presolved(
            terms, _first_values(last, terms, start) if last else start, state
        )
        carried = {}
        if last and last.is_at_rest and convergence == "local" and is_touched is not None:
            is_touched[len(last.solution.values) :] = True
            carried = _announced_if_little(hinges, is_touched)
        program = hinges.program(tol, convergence == "local", _KEPT_FIELDS, **carried)
        asleep = None
        if last and carried:
            program.update_locally(self._coarser, has_changed=np.inf in carried["announced"])
            asleep = Snapshot({}, tuple(np.zeros(size, bool) for size in hinges.graph.sizes))
            if is_same_problem(last.hinges.terms, terms):
                program.best_bound = last.solution.lower_bound
        is_placed = last and last.partitioner == partitioner and last.has_graph(hinges)
        placement = last.placement if last and is_placed else Placement(hinges.graph)
        prepared = busy_clock() - started

        result, _ = run_placed(program, placement, hinges.placing(settings), asleep)
        result.seconds["partition"] += prepared
        # Setting the state up and checking it move nothing, so they are not counted as work.
        work = result.vertex_updates - result.notes.pop(OVERHEAD, 0)
        solution = Solution(**vars(hinges.in_given_terms(result)) | {"vertex_updates": work})
        if solution.status == "converged" and not asleep:
            gap = max(solution.objective - solution.lower_bound, 1e-300)
            self._coarser = min(max(_GAP_SHARE * tol * solution.objective / gap, 1.0), _COARSEST)
        rests = solution.status == "converged" and solution.iterations != settings["max_iter"]
        self._last = _Answer(
            hinges, coarse, result._values, solution, placement, partitioner, rests
        )
        return solution


def _first_values(last: _Answer, terms: HingeTerms, start: Array) -> Array:
    """The last values, but for the variables that are new, or have lost all their terms."""
    values = np.append(
        np.nan_to_num(last.solution.values, nan=0.5), start[len(last.solution.values) :]
    )
    was_used, is_used = (np.zeros(len(start), bool) for _ in range(2))
    was_used[last.hinges.terms.variables] = is_used[terms.variables] = True
    return np.where(was_used & ~is_used, start, values)


def _announced_if_little(hinges: HingeGraph, is_touched: Array) -> dict[str, Array]:
    """First values with which only the touched variables run, and wake their subproblems."""
    is_stale = np.zeros(hinges.graph.sizes[1], bool)
    is_stale[hinges.literals[is_touched] // (2 * hinges.width)] = True
    if np.count_nonzero(take(is_stale, hinges.graph.targets)) > _LITTLE * len(hinges.graph.targets):
        return {}
    return {"announced": np.where(is_stale[:, None], np.inf, hinges.fields["value"])}
