"""Run supersteps back to back in native code, for a lone worker whose program has no hook."""

from collections.abc import Sequence
from time import perf_counter

import numpy as np

from ...arrays import Array
from ...native.chain import addresses_of
from ...native.machine_code import Call
from ..kernels import supersteps
from .state import State

#: Python gets a turn about this often, for Ctrl-C, the time limit, checkpoints and progress.
TURN_SECONDS = 0.01
_MOST_ROUNDS, _FIRST_BUDGET = 1 << 14, 1000


class NativeRounds:
    """`steps` run one whole superstep each, and `awake_tests` tell whether any vertex is awake."""

    def __init__(self, state: State, steps: Sequence[Call], awake_tests: Sequence[Call]) -> None:
        self._calls = steps, awake_tests
        self._addresses = addresses_of(steps), addresses_of(awake_tests)
        self._log = np.empty((_MOST_ROUNDS, len(steps)), np.int64)
        # What a vertex costs is unknown, so the budget of updates is found by trial.
        self._budget = _FIRST_BUDGET
        self._limits = np.zeros(2, np.int64)
        numbers = (state.floats, state.clock, self._limits, self._log.ravel())
        self._repeat = state.plan.bind(supersteps.repeat, *self._addresses, *numbers)

    def run(self, most: float) -> Array:
        """Run at least one round of the steps. Return each superstep's updates, a row a round."""
        self._limits[:] = self._budget, min(most, _MOST_ROUNDS)
        started = perf_counter()
        rounds = self._repeat()
        affordable = self._budget * TURN_SECONDS / (perf_counter() - started + 1e-9)
        self._budget = int(min(max(affordable, 1), 4 * self._budget, 1 << 40))
        return self._log[:rounds]
