"""Choose how a program is stated to the engine."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

from vertexadmm.extend import Prover

from .blocks import SharedPenalty
from .engine_runs import EngineRuns, Point
from .model import LinearProgram, minimisation
from .penalties import OwnPenalties

# A factor with more entries takes minutes over all the epochs.
_MOST_ENTRIES = 4_000_000
# Costs in nanoseconds, of which only the ratios matter. A factor of n entries takes n**1.5 to find.
_AN_ITERATION, _A_NONZERO, _A_FACTOR_ENTRY_IN_AN_EPOCH = 60_000, 15, 300
# Columns get the time of this many epochs first, unless that buys fewer iterations than this.
_EPOCHS_WORTH, _LEAST_TRIAL = 1.5, 2_000
# A user who departs from one of these defaults gets the engine's own iteration, as asked.
_TUNING: dict[str, object] = dict.fromkeys(("rho", "relaxation", "memory", "check_every"))
_TUNING |= {"solver": "auto", "adapter": "auto", "accelerator": "auto", "scaling": True}


class Method(Protocol):
    """A way to state a program to the engine."""

    #: The number of blocks.
    count: int
    #: How many iterations come before each variable has its own penalty.
    trial: float

    def run(self, program: LinearProgram, start: Point | None, tol: float, most: float) -> Point:
        """Iterate until the residuals are within `tol`, at most `most` times."""


def best_method(program: LinearProgram, blocks: int | None, runs: EngineRuns) -> Method:
    if blocks not in (None, 1) or not program.matrix.nnz or _is_tuned(runs.options):
        return plain_method(program, blocks, runs)
    if blocks == 1:
        return OwnPenalties(program, runs)
    # Any number of blocks between these two has proved no faster than the better of them.
    entries = Prover(minimisation(program), 0.0).factor_entries(_MOST_ENTRIES)
    if entries > _MOST_ENTRIES:
        return SharedPenalty(program, len(program.cost), runs)
    epoch = _A_FACTOR_ENTRY_IN_AN_EPOCH * entries + entries**1.5
    trial = int(_EPOCHS_WORTH * epoch / (_AN_ITERATION + _A_NONZERO * program.matrix.nnz))
    return (
        ColumnsFirst(program, trial, runs) if trial > _LEAST_TRIAL else OwnPenalties(program, runs)
    )


def plain_method(program: LinearProgram, blocks: int | None, runs: EngineRuns) -> Method:
    """The engine's own scaling and penalty, as in release 0.1.0."""
    if blocks is None:
        blocks = 1 if Prover(minimisation(program), 0.0).is_cheap else len(program.cost)
    return SharedPenalty(program, blocks, runs)


class ColumnsFirst:
    """Where factoring is dear, a block for each column is tried for `trial` iterations first."""

    def __init__(self, program: LinearProgram, trial: int, runs: EngineRuns) -> None:
        self._program, self._runs, self._last = program, runs, float(runs.iterations + trial)
        self._method: Method = SharedPenalty(program, len(program.cost), runs)
        self.count, self.trial = self._method.count, float(trial)

    def run(self, program: LinearProgram, start: Point | None, tol: float, most: float) -> Point:
        runs, last = self._runs, self._runs.iterations + most
        if runs.iterations >= self._last:
            self._method, self._last = OwnPenalties(self._program, runs), math.inf
            self.count = 1
        point = self._method.run(program, start, tol, min(most, self._last - runs.iterations))
        if not runs.may_go_on(point) or runs.iterations >= last:
            return point
        return self.run(program, point, tol, last - runs.iterations)


def _is_tuned(options: Mapping[str, Any]) -> bool:
    return any(options.get(name) not in (None, default) for name, default in _TUNING.items())
