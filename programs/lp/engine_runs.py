"""Consecutive runs of the engine, which share their limits, checkpoints and history."""

import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import vertexadmm as vx
from vertexadmm import multiblock as mb
from vertexadmm.extend import Array, defaults, for_several_runs
from vertexadmm.multiblock import Diagnosis

UNPROVED = Diagnosis(None, False, "ADMM proposed an answer, but it could not be proved")
_NEVER = 2**62
_LISTENERS = ("callback", "listener")
_SHOWN = ("objective", "primal_residual", "dual_residual", "max_violation", "rho")

Listener = Callable[[Mapping[str, float]], None]
#: Values by block, and multipliers by constraint.
Start = tuple[dict[Hashable, Array], dict[Hashable, Array]]


class Point(NamedTuple):
    """A status, with the values, multipliers and any certificate in the program's order."""

    status: str
    diagnosis: Diagnosis
    x: Array
    y: Array
    certificate: Array | None = None

    def proven(self, status: str, certificate: Array | None = None) -> "Point":
        return Point(status, Diagnosis.proven(status), self.x, self.y, certificate)

    def unproved(self) -> "Point":
        return Point("iteration_limit", UNPROVED, self.x, self.y)


class EngineRuns:
    """`options` are the user's keywords for `multiblock.solve`."""

    #: The last run, with the work and the history of all.
    total: mb.Solution

    def __init__(self, options: Any) -> None:
        self.options: Any = {**for_several_runs(options), "prove": False}
        tol, limit = options.get("tol"), options.get("max_iter")
        self.tol = defaults.MULTIBLOCK_TOL if tol is None else tol
        self._max_iter = defaults.MULTIBLOCK_MAX_ITER if limit is None else limit
        if not self._max_iter >= 0:
            raise vx.InputError(f"max_iter must be 0 or more, not {limit}")
        if not (isinstance(self.tol, Real) and 0 < float(self.tol) < 1):
            raise vx.InputError(f"tol must be above 0 and below 1, not {tol!r}")
        if not callable(callback := options.get("callback") or print):
            raise vx.InputError(f"callback must be a function, not {callback!r}")
        self._started = time.perf_counter()
        self.count = self.iterations = 0

    def may_go_on(self, run: Point | mb.Solution) -> bool:
        """Whether it ended at a limit of its own, and not at the user's."""
        return run.status == "iteration_limit" and self.iterations < self._max_iter

    def solve(
        self, problem: mb.Problem, start: Start | None, most: float, tol: float
    ) -> mb.Solution:
        """One more run, of at most `most` iterations. The first cannot have a `start`."""
        options = self._within_limits(most) | {"tol": tol}
        if self.count:
            options["start"] = None
        if start:
            options["start"] = replace(self.total, values=start[0], multipliers=start[1])
        for name in (*_LISTENERS, "progress"):
            if self.iterations and options.get(name):
                options[name] = _counting_from(self.iterations, options[name])
        return self._add(mb.solve(problem, **options))

    def correct(
        self,
        problem: mb.Problem,
        most: float,
        choices: Mapping[str, Any],
        review: Callable[[mb.Solution], mb.Solution],
    ) -> mb.Solution:
        """One more run, whose own figures mean nothing to the user. `review` replaces them."""
        options = self._within_limits(most) | choices
        if (options.get("workers") or 0) > 1:
            options["workers"] = None  # one block is no work for two, and each run would start them
        if self.count:  # from 0, where the bounds' multipliers are the costs
            options["start"] = replace(self.total, values={}, multipliers={})
        listeners = [options.pop(name, None) for name in _LISTENERS]
        if progress := options.get("progress"):
            figures = self.total.report if self.count else {}
            shown = {name: figures[name] for name in _SHOWN if name in figures}
            options["progress"] = lambda news: progress(
                {"iteration": self.iterations + news["iteration"], "awake": news["awake"], **shown}
            )
        history = self._add(review(mb.solve(problem, **options))).history
        for listener in filter(None, listeners):
            listener({name: float(column[-1]) for name, column in history.items()})
        return self.total

    def _within_limits(self, most: float) -> Any:
        options = self.options | {
            "max_iter": int(min(self._max_iter - self.iterations, most, _NEVER))
        }
        if self.count and (limit := options.get("time_limit")) is not None:
            options["time_limit"] = max(limit - self.seconds()["solve"], 0.0)
        return options

    def _add(self, run: mb.Solution) -> mb.Solution:
        self.total = run.after(self.total) if self.count else run
        self.count, self.iterations = self.count + 1, self.total.iterations
        return self.total

    def seconds(self) -> dict[str, float]:
        """By phase. The time between two runs counts as solving."""
        others = sum(spent for phase, spent in self.total.seconds.items() if phase != "solve")
        return self.total.seconds | {"solve": time.perf_counter() - self._started - others}


def _counting_from(first: int, listener: Listener) -> Listener:
    def tell(news: Mapping[str, float]) -> None:
        listener({**news, "iteration": news["iteration"] + first} if "iteration" in news else news)

    return tell
