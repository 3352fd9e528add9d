"""What a worker is given, and what it gives back."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ...arrays import Array
from ...errors import ProgramError
from ...native.machine_code import host, link
from ...program import Program
from ..compile.plan import Arrangement, Plan
from ..compile.planner import plan_for
from ..layout import Layout
from .progress import Position
from .state import State
from .trace import Trace
from .transport import MailboxSizes, WorkerContext


class Checkpointer(Protocol):
    """Saves and restores a worker's state. All workers call each method together."""

    #: When the next checkpoint is due, by `time.monotonic`.
    due: float

    def restore(self, position: Position) -> bool: ...
    def save(self, position: Position, announce: bool = False) -> None: ...
    def save_at_end(self, position: Position) -> None: ...


class WorkerResult(NamedTuple):
    #: None if the run was interrupted.
    status: str | None
    iterations: int
    supersteps: int
    vertex_updates: int
    bytes_sent: int
    threads: int
    report: dict[str, float]
    fields: dict[str, Array]
    awake: tuple[Array, ...]
    notes: dict[str, Any]
    trace: Trace


@dataclass(frozen=True, kw_only=True)
class Job:
    """What all workers are given."""

    program: Program
    compiled: bool
    #: Whether only the sources start awake.
    has_sources: bool
    plan: Plan
    #: The placement and the processor that the plan was compiled for.
    arrangement: Arrangement
    host: tuple[str, str, str]
    #: The `Layout.slots` that the plan was compiled for.
    slots: dict[str, int]
    #: First values of the fields that start the same everywhere.
    uniform_values: dict[str, Any]
    sizes: tuple[int, ...]
    #: Each worker's threads; None for its share of the cores.
    threads: int | None
    #: The least work, in edges, that is worth handing to another thread.
    chunk_work: int
    mail: MailboxSizes
    #: The number of iterations at which to stop, and the status for that.
    last_iteration: tuple[float, str]
    time_limit: float
    #: The fields to return.
    outputs: tuple[str, ...]
    #: Whether the run starts from a snapshot, so that `init` has had its turn.
    continues: bool = False
    keeps_state: bool = False
    traced: bool = False
    seed: int = 0
    #: Whether the hook has a random generator of its own, so that workers must compare its work.
    checks_hook: bool = False
    #: For a single worker with Python steps: each side's ids, to show in the debugger.
    ids: list[Any] | None = None
    #: Makes the worker's checkpoint writer, if the run has checkpoints.
    checkpointer: Callable[[Program, State, WorkerContext], Checkpointer] | None = None

    @functools.cached_property
    def layout(self) -> Layout:
        """Made on the workers' side, and before they are forked."""
        return Layout(self.program, compiled=self.compiled, sources=self.has_sources)

    def prepare(self) -> None:
        """Link the code once, before the workers are forked."""
        if self.layout.slots != self.slots:
            raise ProgramError("its file has changed since it was imported")
        if self.host == host():
            passes = (code for step in self.plan.steps if step for code in step.code.values())
            for code in (*self.plan.kernels.values(), *passes):
                link(code)

    def for_this_host(self) -> "Job":
        """An MPI rank on another kind of processor compiles the program for itself."""
        if self.host == host():
            return self
        return dataclasses.replace(self, plan=plan_for(self.layout, self.arrangement))


@dataclass(frozen=True)
class Task:
    """A job, and the function that carries it out on one worker's input."""

    job: Job
    work: Callable[[Job, Any, WorkerContext], WorkerResult]

    def prepare(self) -> None:
        self.job.prepare()

    def __call__(self, given: Any, context: WorkerContext) -> WorkerResult:
        return self.work(self.job.for_this_host(), given, context)
