"""How the state moves after each iteration, and when the method restarts.

Plain ADMM takes s = s + relaxation * step. Halpern's iteration (1967) then moves s back towards
the anchor, the state at the last restart, by the share 1 / (k + 1) in the k-th iteration after
it. Anderson acceleration is in anderson.py, and schedule.py chooses among them. rho changes only
at a restart.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...native.chain import call
from ...native.kernel import kernel
from ...native.machine_code import Call
from . import schedule
from .adapters import Adapter
from .anderson import WORST, Anderson
from .iterate import Iterate
from .kernels import ANCHOR_SHARE, RELAXATION
from .schedule import (
    AGE,
    BEST,
    BEST_AT,
    BLEND,
    EXTRAPOLATE,
    ITERATION,
    PAUSED_UNTIL,
    anchor_share,
    choose_move,
    count_iteration,
)

# A new rho may cost a factorisation, so smaller changes than these are not made.
_LEAST_CHANGE, _LEAST_PLAIN_CHANGE = 1.1, 1.2
# With Anderson, a new rho must also be worth the history that is lost.
_WORTHWHILE_CHANGE = 2.0
# Anderson pauses until the run is this many times as old. Ever longer pauses leave convergence to
# the method that is sure to converge.
_PAUSE = 4
# The calls that make up an iteration.
_LEFT, _RIGHT, _ADD_SQUARES, _BLEND, _EXTRAPOLATE = range(5)


class Method(NamedTuple):
    """The options, with every automatic choice made."""

    adapter: str
    #: Anderson's memory, or 0.
    depth: int
    #: Whether the steps that are not Anderson's are Halpern's.
    halpern: bool
    relaxation: float
    anderson_relaxation: float
    #: Whether some vertex finds its curvature by backtracking.
    backtracks: bool


class Acceleration:
    """`saved` holds what changes, as plain data that is alike on every worker."""

    def __init__(
        self,
        method: Method,
        is_single: bool,
        iterate: Iterate,
        iteration: int,
        saved: dict[str, Any],
    ) -> None:
        self._method, self._iterate, self._saved = method, iterate, saved
        if not saved:
            saved.update(adapter={}, anderson={}, softened_at=1, stiffness=0.0)
        if "schedule" not in saved:  # release 0.1.0 saved each number under its name
            first = {"first": math.inf, "residual": math.inf, "best": math.inf}
            first["iteration"] = iteration
            numbers = [saved.pop(name, first.get(name, 0)) for name in schedule.NAMES]
            saved["schedule"] = np.array(numbers, float)
        self._numbers: Array = saved["schedule"]
        self._rules = method.depth, int(method.halpern)
        self.adapter = Adapter(method.adapter, iterate, saved["adapter"])
        self._anderson = Anderson(
            iterate, method.depth, is_single, method.anderson_relaxation, saved["anderson"]
        )
        self._calls, self._outcome = np.zeros(5, np.int64), np.zeros(2, np.int64)
        self._repeat = _repeat.bind(
            *(self._calls, self._numbers, *self._rules),
            *(iterate.numbers, iterate.square, self._anderson.numbers, self._outcome),
        )

    def advance(self) -> bool:
        """Move the state. Return False if this iteration's x is an extrapolation that failed."""
        needs_residual = count_iteration(self._numbers, *self._rules)
        if self._method.backtracks and self._metric_changed(int(self._numbers[ITERATION])):
            return True
        residual = self._iterate.residual() if needs_residual else math.nan
        worst = self._anderson.numbers[WORST]
        return self._make(choose_move(self._numbers, *self._rules, residual, worst))

    def repeat(self, most: int) -> tuple[int, bool]:
        """Run up to `most` whole iterations in native code, or none if some stage needs Python.

        Return their number, and what `advance` would have returned for the last.
        """
        iterate = self._iterate
        stages = (*(side.run for side in iterate.sides), iterate.add_squares, iterate.blend)
        calls = [stage for stage in (*stages, self._anderson.advance) if isinstance(stage, Call)]
        if len(calls) < len(self._calls) or self._method.backtracks:
            return 0, True
        self._calls[:], self._outcome[0] = [each.address for each in calls], most
        iterate.numbers[RELAXATION] = self._method.relaxation
        self._repeat()
        done, move = self._outcome.tolist()
        return done, move in (BLEND, EXTRAPOLATE) or self._make(move)

    def _make(self, move: int) -> bool:
        numbers, iterate, halpern = self._numbers, self._iterate, self._method.halpern
        match move:
            case schedule.BLEND:
                iterate.move(self._method.relaxation, anchor_share(numbers, halpern))
            case schedule.EXTRAPOLATE:
                self._anderson.advance()
            case schedule.UNDO:
                self._anderson.undo()
            case schedule.END_EPOCH:
                self._end_epoch()
            case schedule.PAUSE:
                numbers[PAUSED_UNTIL] = _PAUSE * numbers[ITERATION]
                self._restart(self.adapter.propose(_LEAST_CHANGE))
            case schedule.RESUME:
                numbers[BEST], numbers[BEST_AT] = math.inf, numbers[ITERATION]
                self._restart(iterate.rho)
            case schedule.RESTART:
                least = _LEAST_CHANGE if halpern else _LEAST_PLAIN_CHANGE
                self._restart(self.adapter.propose(least))
        return move != schedule.UNDO

    def _end_epoch(self) -> None:
        """Anderson keeps its history, unless rho changes."""
        if (rho := self.adapter.propose(_WORTHWHILE_CHANGE)) != self._iterate.rho:
            self._numbers[BEST] = math.inf
            self._restart(rho)
        else:
            self._numbers[AGE] = 0
            self._iterate.set_anchor()
            self._anderson.advance()

    def _metric_changed(self, iteration: int) -> bool:
        iterate, saved = self._iterate, self._saved
        softens = iteration >= 2 * saved["softened_at"]
        if softens:
            saved["softened_at"] = iteration
            for side in iterate.sides:
                side.lower_curvature()
        # One number stands for the metric: the sum of the curvatures' logarithms.
        levels = [np.log(side.curvature[side.curvature > 0]).sum() for side in iterate.sides]
        level = float(iterate.shard.total(np.array(levels)).sum())
        if abs(level - saved["stiffness"]) < 1e-3:
            return False
        saved["stiffness"] = level
        iterate.update_metric()
        self._numbers[PAUSED_UNTIL] += self._numbers[PAUSED_UNTIL] == iteration
        self._restart(iterate.rho)
        return True

    def _restart(self, rho: float) -> None:
        self._iterate.restart(rho)
        self._numbers[AGE] = 0
        self._anderson.forget()


@kernel
def _repeat(
    calls: Array,
    numbers: Array,
    depth: int,
    is_halpern: int,
    blending: Array,
    square: Array,
    anderson: Array,
    outcome: Array,
) -> None:
    """Iterate `outcome[0]` times, or until a move needs Python. Leave the count and that move."""
    done, move = 0, BLEND
    while done < outcome[0] and move <= EXTRAPOLATE:
        call(calls[_LEFT])
        call(calls[_RIGHT])
        if count_iteration(numbers, depth, is_halpern):
            square[0] = 0.0
            call(calls[_ADD_SQUARES])
        move = choose_move(numbers, depth, is_halpern, math.sqrt(abs(square[0])), anderson[WORST])
        if move == BLEND:
            blending[ANCHOR_SHARE] = anchor_share(numbers, is_halpern)
            call(calls[_BLEND])
        elif move == EXTRAPOLATE:
            call(calls[_EXTRAPOLATE])
        done += 1
    outcome[0], outcome[1] = done, move
