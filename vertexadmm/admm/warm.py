"""Solve problems that differ a little from each other, each from the last one's answer."""

import copy
import dataclasses
import functools
from typing import Any, Unpack

import numpy as np

from .. import defaults
from ..arrays import Array, take
from ..engine.runtime.progress import Snapshot
from ..runner.in_memory import Placement, run_placed
from ..runner.request import Settings, check_settings, for_several_runs, settings_after
from ..runner.result import totals
from .carry_over import carried_over, is_same_problem
from .control import OVERHEAD
from .hinge_graph import HingeGraph, presolved
from .older_checkpoints import taken_over
from .patching.ledger import Ledger
from .patching.store import TermStore
from .patching.update import Patched, Update, updated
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
# These settings speak of a run on the whole graph.
_WHOLE = ("partitioner", "checkpoint", "trace")
_LOCAL_ITERATIONS = 5000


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
    tol: float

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
        self._coarser, self._most_iterations = 1.0, 0
        #: For each width of vector, what a `Placement` remembers of the program.
        self._compiled: dict[int, tuple[dict[object, Any], dict[object, Any]]] = {}
        #: The last answer, indexed for `update`; and its solution, if an update has made it.
        self._patched: Patched | None = None
        self._updated: Solution | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_compiled": {}}

    def copy(self) -> "WarmSolver":
        """A solver that goes on from the same answer, and leaves this one as it is."""
        twin = copy.copy(self)
        twin._compiled = self._compiled
        return twin

    @property
    def slopes(self) -> Array:
        """The slope of each term's loss at the last answer; for a constraint, its multiplier."""
        assert self._last
        if self._patched and self._updated:
            slopes: Array = self._patched.ledger.slopes[self._patched.store.is_present]
            return slopes
        return self._last.slopes

    def slopes_of(self, terms: HingeTerms) -> Array:
        """The `slopes` of some `terms` of the last problem, given in any order."""
        return self._indexed().slopes_of(terms)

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
        else:
            old, old_state, old_solution = self._present(last)
            if old_state:
                state, is_touched = carried_over(old_state, old, terms, len(start))
            start = _first_values(old, old_solution.values, terms, start)
        hinges, coarse = presolved(terms, start, state)
        carried = {}
        if last and last.is_at_rest and convergence == "local" and is_touched is not None:
            is_touched[len(old_solution.values) :] = True
            carried = _announced_if_little(hinges, is_touched)
        program = hinges.program(tol, convergence == "local", _KEPT_FIELDS, **carried)
        asleep = None
        if last and carried:
            program.update_locally(self._coarser, has_changed=np.inf in carried["announced"])
            asleep = Snapshot({}, tuple(np.zeros(size, bool) for size in hinges.graph.sizes))
            if is_same_problem(old, terms):
                program.best_bound = old_solution.lower_bound
        is_placed = last and last.partitioner == partitioner and last.has_graph(hinges)
        placement = self._placed(
            last.placement if last and is_placed else Placement(hinges.graph), hinges.width
        )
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
        placement = Placement(placement.graph, placement.topology)
        self._last = _Answer(
            hinges, coarse, result._values, solution, placement, partitioner, rests, tol
        )
        self._patched = self._updated = None
        self._most_iterations = max(self._most_iterations, solution.iterations * rests)
        return solution

    def prepare_updates(self) -> None:
        """Index the last answer and load the code now, so that the first `update` is quick too."""
        last = self._last
        if not (last and last.is_at_rest):
            return
        self._indexed()
        # Changing one weight by next to nothing, in a copy, runs all the code that an update needs.
        loss = last.hinges.terms.take(np.flatnonzero(last.hinges.terms.weights > 0)[:1])
        nudged = loss._replace(weights=loss.weights * (1 + 1e-9))
        self.copy().update(loss, nudged, last.solution.values, last.tol)

    def update(
        self,
        removed: HingeTerms,
        added: HingeTerms,
        start: Array,
        tol: float | None = None,
        **settings: Unpack[Settings],
    ) -> Solution | None:
        """Change the last problem a little, and solve it only as far as its values move.

        The problem then has its remaining terms, followed by the new ones. The solution has the
        same certificate as any; its `graph` is the part that ran, and `notes["unused"]` lists the
        variables that the change has left in no term.

        Args:
            removed: Terms of the last problem.
            added: New terms. One that is also in `removed` stays as it was.
            start: A value for each variable. It is used for new ones, and those left in no term.
            tol: The largest relative gap, and the largest violation. By default 2e-4.
            **settings: The [settings][vertexadmm.Settings] of `vertexadmm.run`. The part runs on
                one worker.

        Returns:
            None if the change reaches too far for this, or the settings are for a whole run. The
            solver is then as it was, and the new problem needs `solve`.
        """
        tol, settings = checked(tol, "local", settings)
        check_settings(settings)
        started, last = busy_clock(), self._last
        if not (last and last.is_at_rest and tol >= last.tol) or any(map(settings.get, _WHOLE)):
            return None
        limit = min(settings["max_iter"] or 0, _LOCAL_ITERATIONS)
        left: Settings = {**settings, "workers": None, "max_iter": limit}

        def solve_part(terms: HingeTerms, values: Array, slopes: Array) -> tuple[Solution, Array]:
            nonlocal left
            part = self._solved_part(terms, values, slopes, tol, left)
            left = settings_after(left, part.solution)
            return part.solution, part.slopes if part.is_sound else slopes

        update = updated(self._indexed(), removed, added, start, tol, solve_part)
        if update is None:
            return None
        self._patched = update.patched
        self._updated = _solution_of(update, last.solution, busy_clock() - started)
        return self._updated

    def _solved_part(
        self, terms: HingeTerms, start: Array, slopes: Array, tol: float, settings: Settings
    ) -> _Answer:
        state = multipliers.TermState(slopes, np.ones(len(slopes)))
        hinges, coarse = presolved(terms, start, state)
        placement = self._placed(Placement(hinges.graph), hinges.width)
        result, _ = run_placed(hinges.program(tol, True, _KEPT_FIELDS), placement, settings)
        solution = Solution(**vars(hinges.in_given_terms(result)))
        return _Answer(hinges, coarse, result._values, solution, placement, None, True, tol)

    def _placed(self, placement: Placement, width: int) -> Placement:
        """Looking the compiled code up again would take longer than a small run."""
        plans, layouts = self._compiled.setdefault(width, ({}, {}))
        return Placement(placement.graph, placement.topology, plans, layouts)

    def _indexed(self) -> Patched:
        last = self._last
        assert last
        if self._patched is None:
            terms, values = last.hinges.terms, last.solution.values
            store, ledger = TermStore.of(terms, len(values)), Ledger.of(terms, values, last.slopes)
            self._patched = Patched(store, ledger, last.hinges.scales, self._most_iterations)
        return self._patched

    def _present(self, last: _Answer) -> tuple[HingeTerms, multipliers.TermState | None, Solution]:
        """The last problem with its updates, its state if that is of use, and its solution."""
        if not (self._patched and self._updated):
            return last.hinges.terms, last.state if last.is_sound else None, last.solution
        store = self._patched.store
        numbers = np.flatnonzero(store.is_present)
        tunings = np.append(last.state.tunings, np.ones(len(store.added.kinds)))[numbers]
        return store.take(numbers), multipliers.TermState(self.slopes, tunings), self._updated


def _solution_of(update: Update, last: Solution, seconds: float) -> Solution:
    """The work of its runs, of which there may be none, with the whole problem's answer."""
    counts = {"iterations": 0, "vertex_updates": 0, "supersteps": 0, "bytes_sent": 0}
    nothing: dict[str, Any] = {**counts, "seconds": dict.fromkeys(last.seconds, 0.0)}
    runs = [dataclasses.replace(last, **nothing), *update.runs]
    spent = totals(*runs)
    spent["seconds"]["partition"] = seconds - spent["seconds"]["solve"]
    values = {"value": update.patched.ledger.values.copy()}  # the caller may write to them
    notes = {"unused": update.unused}
    return dataclasses.replace(runs[-1], **spent, report=update.report, notes=notes, _values=values)


def _first_values(old: HingeTerms, last: Array, terms: HingeTerms, start: Array) -> Array:
    """The last values, but for the variables that are new, or have lost all their terms."""
    values = np.append(np.nan_to_num(last, nan=0.5), start[len(last) :])
    was_used, is_used = (np.zeros(len(start), bool) for _ in range(2))
    was_used[old.variables] = is_used[terms.variables] = True
    return np.where(was_used & ~is_used, start, values)


def _announced_if_little(hinges: HingeGraph, is_touched: Array) -> dict[str, Array]:
    """First values with which only the touched variables run, and wake their subproblems."""
    is_stale = np.zeros(hinges.graph.sizes[1], bool)
    is_stale[hinges.literals[is_touched] // (2 * hinges.width)] = True
    if np.count_nonzero(take(is_stale, hinges.graph.targets)) > _LITTLE * len(hinges.graph.targets):
        return {}
    return {"announced": np.where(is_stale[:, None], np.inf, hinges.fields["value"])}
