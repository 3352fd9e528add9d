"""Wall-clock time by phase."""

import time

from .native.cache import Spent


class Stopwatch:
    """Starts in the first phase. Time spent on compiled code counts as "compile" in any phase."""

    def __init__(self, *phases: str) -> None:
        self._seconds = dict.fromkeys(phases, 0.0)
        self._phase = phases[0]
        self._since, self._compiled = time.perf_counter(), Spent.seconds

    def start(self, phase: str) -> None:
        now, compiling = time.perf_counter(), Spent.seconds - self._compiled
        self._seconds[self._phase] += max(now - self._since - compiling, 0.0)
        self._seconds["compile"] += compiling
        self._phase, self._since, self._compiled = phase, now, Spent.seconds

    def read(self) -> dict[str, float]:
        self.start(self._phase)
        return dict(self._seconds)
