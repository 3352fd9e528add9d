"""The superstep loop. Every worker runs it on its own shard, and all decide alike."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..arrays import Array
from ..errors import ProgramError
from ..processes.team import Team
from ..program import Program, Run
from .layout import SIDES, UPDATES_SLOT, Layout
from .plan import Plan
from .shard import Shard
from .state import State
from .superstep import Superstep
from .transport import Alone, SharedMemory, Transport

Tell = Callable[[dict[str, Any]], None]
_PROGRESS_SECONDS = 0.1


class WorkerResult(NamedTuple):
    status: str
    iterations: int
    vertex_updates: int
    report: dict[str, float]
    fields: dict[str, Array]


@dataclass(frozen=True)
class Job:
    """What all workers are given."""

    program: Program
    plan: Plan
    #: First values of the fields that start the same everywhere.
    uniform_values: dict[str, Any]
    sizes: tuple[int, ...]
    cut: tuple[bool, ...]
    mailbox_bytes: Array
    max_iter: int | None
    time_limit: float | None

    def __call__(self, shard: Shard, team: Team) -> WorkerResult:
        """Work as one of several processes."""
        layout = Layout(type(self.program))
        worker = Worker(self, shard, SharedMemory(team, self.mailbox_bytes, layout.table_size))
        team.barrier()
        return worker.run(team.tell if team.rank == 0 else lambda news: None)

    def alone(self, shard: Shard, tell: Tell) -> WorkerResult:
        """Work in this process."""
        return Worker(self, shard, Alone()).run(tell)


class Worker:
    def __init__(self, job: Job, shard: Shard, transport: Transport) -> None:
        self._job, self._transport = job, transport
        self._layout = layout = Layout(type(job.program))
        self._state = state = State(layout, job.plan, shard, job.uniform_values)
        self._supersteps = {
            step: Superstep(layout, job.plan, index, state, transport, job.cut)
            for index, step in enumerate(layout.steps)
        }
        self._turn = 0

    def run(self, tell: Tell) -> WorkerResult:
        """`tell` hears that the loop starts (an empty dict), and then of its progress."""
        job, cycle = self._job, self._layout.cycle
        run = Run(job.sizes)
        started = told = time.monotonic()
        deadline = started + (float("inf") if job.time_limit is None else job.time_limit)
        expired, updates, visited = False, 0, [0] * len(job.sizes)
        tell({})
        while True:
            if job.max_iter is not None and run.iteration >= job.max_iter:
                run.limit = "iteration_limit"
            elif expired:
                run.limit = "time_limit"
            step = self._choose(run)
            if isinstance(step, str):
                return WorkerResult(step, run.iteration, updates, run.report, self._state.outputs())
            if run.step is cycle[-1] and (time.monotonic() > told or run.iteration == 1):
                told = time.monotonic() + _PROGRESS_SECONDS
                awake = sum(visited) / max(sum(job.sizes), 1)
                tell({"iteration": run.iteration, "awake": awake, **run.report})

            expired = self._supersteps[step](job.program, run, deadline)
            updates += run.updates
            visited[SIDES[step.side]] = run.updates
            run.iteration += step is cycle[-1]

    def _choose(self, run: Run) -> type[Program] | str:
        """The next step, or the status that the run ends with."""
        cycle, state = self._layout.cycle, self._state
        if run.step in cycle:
            self._turn = (cycle.index(run.step) + 1) % len(cycle)
        run._next = None
        self._job.program.between(run)
        while run._sides_to_wake:
            side = run._sides_to_wake.pop()
            for space in range(len(state.awake)) if side is None else [SIDES[side]]:
                state.awake[space][:] = state.masters[space]

        if run._status is not None:
            return run._status
        if run._next is not None:
            if run._next not in self._supersteps:
                raise ProgramError(f"{run._next.__name__} is not among steps or extra_steps")
            return run._next
        if self._turn == 0 and not self._any_awake():
            return "converged"
        return run.limit if self._turn == 0 and run.limit else cycle[self._turn]

    def _any_awake(self) -> bool:
        state = self._state
        state.floats[UPDATES_SLOT] = any(
            step.visits_all or state.awake[SIDES[step.side]].any() for step in self._layout.cycle
        )
        return bool(self._transport.exchange(state.floats)[:, UPDATES_SLOT].any())
