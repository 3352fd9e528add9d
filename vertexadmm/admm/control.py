"""What happens between ADMM's supersteps: retuning, checking, restarting and stopping.

The run is always in one of three phases, and a global check ends each:

    PLAIN       Over-relaxed ADMM.
    ANCHORED    Halpern's iteration. Kinks make the iterates circle the optimum, and a fading pull
                towards the phase's first state draws them to the centre (Lu and Yang, 2024).
    REPAIRING   The gap has closed, but constraints are still violated. They alone iterate, which
                projects the values onto them. If the check then fails, the repair is undone.

Vertices have settled when all residuals are below `threshold`. Under local convergence a settled
vertex sleeps; the rule for stopping is the same either way.
"""

import math
from typing import Any

from ..engine.runtime.trace import TracedRun
from ..program import Run
from .audit import NO_TOTALS, AuditSubproblems, AuditVariables, combined
from .iteration import Average, Solve
from .restart import FROM_ANCHORS, FROM_SLOPES, FROM_STATES, ResetVariables, StartSubproblems
from .retuning import MOST_TUNING, SolveAndRetune
from .state import State
from .verdict import Verdict, has_overflowed, on_gap, on_residuals, proves_conflict

_RELAXATION = 1.6
# Residuals this far below the tolerance usually pass the global check at the first try.
_SETTLED_PER_TOLERANCE = 1 / 200
# A run whose vertices never all settle may still end, with a violation this far below it.
_UNSETTLED_PER_TOLERANCE = 1 / 20
# Values that went on at their speed for as long as the run has lasted may move this many
# tolerances. After its first certificate, a run may take this many times as long to get there.
_DRIFT, _PATIENCE = 2.5, 4
_LEAST_TIGHTENING, _MOST_TIGHTENING, _FINEST_RESIDUAL = 4, 1000, 1e-15
# Retuning thins out, so that ADMM gets ever longer stretches with fixed penalties.
_RETUNE_PERIOD, _RETUNE_GROWTH = 5, 1.05
# A check costs a sweep. It comes when all have settled, and on this schedule if some never do.
_CHECK_PERIOD, _CHECK_GROWTH = 100, 1.25
_NEARLY_ASLEEP = 0.02
# An anchored phase lasts 50 iterations, or a tenth of those so far.
_WINDOW, _WINDOW_GROWTH = 50, 1.1
# A constraint is a kink too. Among squared hinges plain ADMM is usually the faster, but after this
# many iterations it is circling, as it does on a long chain of constraints.
_PLAIN_PATIENCE = 500
# With kinks progress is uneven, so stalls are judged over ever longer stretches.
_REVIEW_GROWTH = 1.5
# Within this many tolerances of the end, a stall is no reason to allow larger penalties.
_NEARLY_DONE = 3
# Forces this far below the lightest weight are on their way to 0, and say nothing of penalties.
_VANISHING = 1 / 8
# A repair starts once the gap leaves it some room, and goes on while each check finds half the
# violation. One that fails is not tried again at once.
_REPAIRABLE_GAP, _REPAIR_PERIOD, _REPAIR_GROWTH = 0.9, 40, 1.25
# A long constraint's violation is the sum of many residuals, so a repair settles this much finer.
_FINER_IN_REPAIR = 20
# A local update becomes a full solve after this many iterations, or sweeps' worth of updates.
_LOCAL_PATIENCE, _LOCAL_SWEEPS = 2000, 30
#: A loss or a value under this share of its usual size counts as that much.
NEGLIGIBLE = 1e-6
_TINY = 1e-100
_RESIDUALS = ("primal_residual", "dual_residual")

#: The note that a local update leaves: how many vertices only its start and its checks visited.
OVERHEAD = "visited to start and to check"
#: The note of whether the last check tested a gap beside the residuals.
GAP_COUNTS = "the gap counts"


class ConsensusADMM(State):
    """The hook. `program` adds the kinds of a problem to it, and to its steps.

    Args:
        tol: The tolerance.
        local: Whether settled vertices sleep.
        lightest: For hinges in the unit box, the natural penalty of the lightest loss; the gap
            alone is then checked. None for any other problem.
        has_linear_hinges: Whether there are any, even in the variables' own functions.
        **values: Parameters and first values.
    """

    steps = (Solve, Average)
    extra_steps = (
        StartSubproblems,
        SolveAndRetune,
        AuditSubproblems,
        AuditVariables,
        ResetVariables,
    )
    grouped_by = "kind"

    def __init__(
        self,
        tol: float,
        local: bool,
        lightest: float | None = None,
        has_linear_hinges: bool = False,
        **values: Any,
    ) -> None:
        super().__init__(**values)
        self.tol, self.local = tol, local
        self.lightest, self.has_linear_hinges = lightest, has_linear_hinges
        self._settle_below(tol * _SETTLED_PER_TOLERANCE)
        # The schedule, in iterations. `age` counts those of an anchored phase from 1, or is 0.
        self.next_retune, self.next_check = _RETUNE_PERIOD, _CHECK_PERIOD
        self.next_review = self.next_repair = self.age = 0
        # What the last iteration showed: its residual, and how many subproblems ran.
        self.residual, self.awake = math.inf, 0
        # What earlier checks showed.
        self.audit: dict[str, float] = {}
        self.best_bound, self.largest_value_ever = 0.0, _TINY
        self.first_certified = self.last_violation = self.last_shortfall = math.inf
        # See `update_locally`.
        self.is_local_update, self.local_updates = False, 0

    def update_locally(self, coarser: float, has_changed: bool) -> None:
        """For a small change to a solved problem: run one check, once that change has settled."""
        self._settle_below(self.tol * _SETTLED_PER_TOLERANCE * coarser)
        self.is_local_update, self.next_check = True, _LOCAL_PATIENCE
        self.residual = math.inf if has_changed else 0.0

    @property
    def settled(self) -> bool:
        return self.residual <= self.threshold

    def between(self, run: Run) -> None:
        step = run.step and run.step.__bases__[0]
        if self.is_local_update:
            self._count_local_updates(run, step)
        if step in (None, ResetVariables):
            self._then(run, StartSubproblems)
        elif step is StartSubproblems:
            self._after_start(run)
        elif step in (Solve, SolveAndRetune):
            self.awake = self.awake if self.repairing else run.updates
            self._then(run, Average)
        elif step is Average:
            self._note_residuals(run)
            self._check_or_iterate(run)
        elif step is AuditSubproblems:
            self.audit, run.totals = run.totals, dict(NO_TOTALS)
            run.wake_all("right")
            self._then(run, AuditVariables)
        else:
            self._after_audit(run)

    def _then(self, run: Run, step: type[State]) -> None:
        run.then(next(own for own in (*self.steps, *self.extra_steps) if own.__bases__[0] is step))

    def _count_local_updates(self, run: Run, step: object) -> None:
        if step in (Solve, SolveAndRetune):
            self.local_updates += run.updates
            if self.local_updates > _LOCAL_SWEEPS * run.sizes[0]:
                self.next_check = _CHECK_PERIOD
        elif step is not Average:
            run.notes[OVERHEAD] = run.notes.get(OVERHEAD, 0) + run.updates

    def _after_start(self, run: Run) -> None:
        if self.origin == FROM_ANCHORS:  # the values go back too
            self._then(run, Average)
        elif self.audit:
            self._iterate(run)
        elif self.is_local_update or self.lightest is None:
            # The check puts the variables that the start has woken to sleep, and finds the scale.
            self._check(run)
        else:
            self._check_or_iterate(run)

    def _note_residuals(self, run: Run) -> None:
        primal, dual = (max(run.totals[name], 0.0) for name in _RESIDUALS)
        run.report.update(primal_residual=primal, dual_residual=dual)
        if self.lightest is None and dual > self.scale:  # the start said little of the scale
            self.scale = dual
            self._settle_below(self.threshold)
        if self.repairing:
            if primal <= self.tol * _SETTLED_PER_TOLERANCE / _FINER_IN_REPAIR:
                self.next_check = run.iteration
        elif self.origin == FROM_ANCHORS:  # the values have gone back, and no subproblem has run
            self.origin = FROM_STATES
        elif run.iteration > 1:  # in the first, variables wake their subproblems even if at rest
            self.residual = max(primal, dual) / self.scale

    def _check_or_iterate(self, run: Run) -> None:
        is_due = self._is_check_due(run)
        self.anchoring = is_due and not self.repairing
        if is_due or (isinstance(run, TracedRun) and run.is_watching):
            self._check(run)
        else:
            self._iterate(run)

    def _check(self, run: Run) -> None:
        run.totals = dict(NO_TOTALS)  # a step leaves alone the totals that it does not add to
        self._then(run, AuditSubproblems)

    def _is_check_due(self, run: Run) -> bool:
        has_settled = self.settled and not self.repairing
        return bool(has_settled or run.limit or run.iteration >= self.next_check)

    def _iterate(self, run: Run) -> None:
        coming = run.iteration + 1
        # A new penalty changes the iteration, so an anchored phase retunes only at its start.
        self.anchoring = self.age == 1
        is_due = self.anchoring if self.age else coming >= self.next_retune
        self.retuning = is_due or self.repairing
        if is_due:
            self.next_retune = max(coming + _RETUNE_PERIOD, int(coming * _RETUNE_GROWTH))
        self.relaxation, self.pull = _RELAXATION, 0.0
        if self.repairing or (self.age and coming >= self.next_check):
            self.relaxation = 1.0  # the mean of a state and its reflection is the one to check
        elif self.age > 1:
            self.relaxation, self.pull = 2.0, 1 / self.age
        self.age += self.age > 0
        self._then(run, SolveAndRetune if self.retuning else Solve)

    def _after_audit(self, run: Run) -> None:
        self.audit = combined(self.audit, run.totals)
        is_due = self._is_check_due(run)
        verdict = self._verdict(learns=is_due or not run.iteration)
        run.report.update(objective=verdict.objective, max_violation=verdict.max_violation)
        run.report.pop("lower_bound", None)
        if verdict.bound > -math.inf:
            run.report["lower_bound"] = min(verdict.bound, verdict.objective)
        if is_due and self.lightest is None:
            run.report.update({name: max(self.audit[name], 0.0) for name in _RESIDUALS})
            run.notes[GAP_COUNTS] = verdict.gap_counts
        if is_due:
            self._judge(run, verdict)
        else:  # measured only for the start or the trace, which must not change the run
            self._iterate(run)

    def _verdict(self, learns: bool) -> Verdict:
        audit = self.audit
        if self.lightest is not None:
            return on_gap(audit, self.tol, NEGLIGIBLE * self.lightest, self.best_bound)
        value = max(self.largest_value_ever, audit["largest_value"])
        scale = max(audit["largest_value"], NEGLIGIBLE * value)
        if learns:
            self.largest_value_ever, self.scale = value, scale
            self._settle_below(self.threshold)
        return on_residuals(audit, self.tol, scale)

    def _judge(self, run: Run, verdict: Verdict) -> None:
        """After a check: stop, or choose the next phase."""
        audit = self.audit
        may_be_linear = self.has_linear_hinges or self.lightest is None
        has_kinks = audit["kinks"] > 0 or (may_be_linear and audit["constraints"] > 0)
        is_circling = has_kinks and run.iteration > _CHECK_PERIOD
        status = self._status(run, verdict, is_circling)
        is_mending = verdict.gap <= 1 and verdict.violation < self.last_violation / 2
        self.last_violation, self.is_local_update = verdict.violation, False
        if is_circling:  # the bound then rises and falls too
            self.best_bound = verdict.bound
        is_repairable = is_circling and self.lightest is not None and verdict.violation > 0
        is_repairable &= verdict.gap <= _REPAIRABLE_GAP and run.iteration >= self.next_repair

        if status:
            run.stop(status)
        elif self.repairing and is_mending:
            self.next_check = run.iteration + _REPAIR_PERIOD
            self._iterate(run)
        elif self.repairing:
            self.repairing, self.next_check = False, run.iteration + 1
            self.next_repair = int(run.iteration * _REPAIR_GROWTH)
            self._restart(run, FROM_ANCHORS)
        elif is_repairable and not self.settled:
            self.repairing, self.age = True, 0
            self.next_check = run.iteration + _REPAIR_PERIOD
            self._restart(run, FROM_SLOPES)
        else:
            is_slow = run.iteration >= _PLAIN_PATIENCE and verdict.violation > 0
            self._schedule(run, verdict, has_kinks or is_slow)

    def _status(self, run: Run, verdict: Verdict, is_circling: bool) -> str | None:
        if has_overflowed(self.audit):
            return "numerical_error"
        if proves_conflict(self.audit):
            return "infeasible"
        if verdict.certified and self._may_end(run, verdict, is_circling):
            return "converged"
        if self.settled and self.threshold <= _FINEST_RESIDUAL:
            return run.limit or "numerical_error"
        return run.limit

    def _may_end(self, run: Run, verdict: Verdict, is_circling: bool) -> bool:
        """A small total gap says little about any one value, so those should be at rest too."""
        # A violation within the tolerance that has stopped shrinking may be a small conflict.
        if_shrinking = min(_UNSETTLED_PER_TOLERANCE, 0.9 * self.last_violation)
        if not self.settled and verdict.violation > max(if_shrinking, _SETTLED_PER_TOLERANCE):
            return False
        is_at_rest = max(self.residual, self.threshold) * run.iteration <= _DRIFT * self.tol
        has_waited = run.iteration >= _PATIENCE * self.first_certified or bool(run.limit)
        # With linear hinges the optimum is seldom a single point, so there is none to wait for.
        has_no_point = is_circling or (self.has_linear_hinges and self.settled)
        return is_at_rest or has_waited or has_no_point or self.is_local_update

    def _schedule(self, run: Run, verdict: Verdict, has_kinks: bool) -> None:
        """Set the next check, and go on."""
        iteration = run.iteration
        if verdict.certified:
            self.first_certified = min(self.first_certified, iteration)
        if has_kinks and self.lightest is not None:
            force = self.audit["largest_force"]
            is_vanishing = force < _VANISHING * self.lightest
            self.stiffest = math.inf if is_vanishing else self.kink_tuning * force
        is_asleep = self.settled or self.awake <= _NEARLY_ASLEEP * run.sizes[0]
        self.age = int(has_kinks and not is_asleep)
        self.next_check = iteration + _CHECK_PERIOD
        if self.age:
            self.next_check = max(iteration + _WINDOW, int(iteration * _WINDOW_GROWTH))
        elif is_asleep and not verdict.certified:  # iterations now cost far less than checks
            self.next_check = max(self.next_check, int(iteration * _CHECK_GROWTH))

        if self._learns_units(iteration):
            self._restart(run, FROM_STATES)
            return
        stalled = self._has_stalled(iteration, verdict.shortfall, has_kinks)
        is_held_back = stalled or (is_asleep and max(verdict.gap, verdict.residual) > 1)
        if not self.settled and (verdict.certified or not is_held_back):
            self._iterate(run)
            return
        # Sleeping vertices, or penalties that are too small, may be what holds the answer back.
        # A gap that sleeping causes shrinks at best with the square of the threshold.
        tightening = min(math.sqrt(verdict.shortfall), _MOST_TIGHTENING) if is_asleep else 0
        self._settle_below(self.threshold / max(tightening, _LEAST_TIGHTENING))
        if stalled and verdict.shortfall >= _NEARLY_DONE:
            self.kink_tuning = min(self.kink_tuning**2, MOST_TUNING)
        self._restart(run, FROM_STATES)

    def _learns_units(self, iteration: int) -> bool:
        """The first scheduled check finds a natural penalty for a `Problem`'s constraints."""
        if self.lightest is not None or iteration != _CHECK_PERIOD:
            return False
        self.constraint_penalty = self.audit["largest_force"] / self.scale or 1.0
        return True

    def _has_stalled(self, iteration: int, shortfall: float, has_kinks: bool) -> bool:
        """Whether a review is due, and finds under a tenth gained since the last one."""
        if iteration < self.next_review:
            return False
        stalled, self.last_shortfall = shortfall > 0.9 * self.last_shortfall, shortfall
        self.next_review = iteration + _CHECK_PERIOD
        if has_kinks:
            self.next_review = max(self.next_review, int(iteration * _REVIEW_GROWTH))
        return stalled

    def _restart(self, run: Run, origin: int) -> None:
        run.wake_all("left")
        self.origin = origin
        self._settle_below(self.threshold)
        self._then(run, ResetVariables)

    def _settle_below(self, threshold: float) -> None:
        self.threshold = max(threshold, _FINEST_RESIDUAL)
        finer = _FINER_IN_REPAIR if self.repairing else 1
        self.sleep_below = self.threshold * self.scale / finer if self.local else -1.0
