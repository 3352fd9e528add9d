"""A call of `run`: the part of it that is the same for a graph in memory and for shards on disk."""

import contextlib
import copy
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from ..arrays import Array
from ..engine.compile.plan import Arrangement, Plan
from ..engine.compile.planner import plan_for
from ..engine.generators import warn_of_generators
from ..engine.layout import Layout
from ..engine.misspellings import warn_of_misspellings
from ..engine.runtime import variable_exchange
from ..engine.runtime.job import Job, WorkerResult
from ..engine.runtime.progress import Snapshot
from ..engine.runtime.trace import joined
from ..engine.runtime.transport import MailboxSizes
from ..engine.steps import members_of, names_from
from ..errors import InputError, ProgramError, RefusedSetting
from ..fields import EdgeField, RaggedField, VertexField
from ..graph import Graph
from ..limits import MAX_THREADS, MAX_WORKERS
from ..native.machine_code import host
from ..partitioning import Choice, parts_of
from ..processes import mpi_world
from ..program import Program
from ..resources import usable_threads
from .result import Result

if TYPE_CHECKING:
    from ..storage.checkpoints import Checkpoints, Series

# A thread is handed at least this many edges' worth of work, which takes about 20 microseconds.
_CHUNK_WORK = 8192
# A shard with fewer such chunks is done before its threads have started. A search, which may see
# each edge only once, needs this many times more.
_CHUNKS_FOR_THREADS, _BRIEF_FACTOR = 32, 4
_REASONS = {
    "sources": ": it starts from every vertex",
    "iterations": ": it has an answer only when it ends; max_iter is a limit",
    "seed": ": it draws no random numbers",
}


class RunRequest:
    def __init__(
        self,
        program: Program,
        settings: Mapping[str, Any],
        vertex_count: int,
        layouts: dict[object, Layout] | None = None,
    ) -> None:
        if not isinstance(program, Program):
            raise ProgramError(f"run needs an instance of a vx.Program subclass, not {program!r}")
        warn_of_misspellings(type(program))
        if all(settings.get(name) is None for name in ("iterations", "max_iter", "time_limit")):
            settings = {**settings, "max_iter": program.default_max_iter}
        self._settings = settings
        self.compiled = settings.get("compiled") is not False
        self.sources = None if settings.get("sources") is None else list(settings["sources"])
        self.program = _working_copy(program)
        if not hasattr(program, "vertex_count"):
            self.program.vertex_count = vertex_count
        layouts, has_sources = {} if layouts is None else layouts, self.sources is not None
        if (key := (self.compiled, has_sources)) not in layouts:
            layouts[key] = Layout(self.program, compiled=self.compiled, sources=has_sources)
        self.layout = layouts[key]
        self._refuse_what_would_be_ignored()
        self._hook_has_generator = warn_of_generators(self.program, self.layout)

    def _refuse_what_would_be_ignored(self) -> None:
        layout, kind = self.layout, type(self.program)
        declared = getattr(self.program, "refuses", ())
        refused = set(declared if isinstance(declared, tuple) else ())
        if self.sources is not None and all(step.visits_all for step in layout.steps):
            names = {name for step in layout.steps for name in step.mentioned()}
            if not (names | _hook_names(kind)) & {"is_source", "source_count", "awake"}:
                refused.add("sources")
        if self._settings.get("seed") is not None:
            refused |= set() if layout.draws or "random" in _hook_names(kind) else {"seed"}
        if self.sources == [] and any("source_count" in s.mentioned() for s in layout.steps):
            raise InputError(f"sources is empty, which {kind.__name__} would take for all vertices")
        for name in sorted(refused):
            if self._settings.get(name) is not None:
                raise RefusedSetting(f"{kind.__name__} takes no {name}{_REASONS.get(name, '')}")

    def checkpoints(
        self, graph: Graph | bytes, start: Snapshot | None = None
    ) -> "contextlib.AbstractContextManager[Series | None]":
        """The run's checkpoints, if it has any. `graph` may be given by its fingerprint."""
        if self._settings.get("checkpoint") is None:
            return contextlib.nullcontext()
        from ..storage.checkpoints import open_series

        return open_series(self._settings, self.program, self.layout, graph, self.sources, start)

    def job(
        self,
        *,
        sizes: tuple[int, ...],
        edges: int,
        undirected: bool,
        whole: tuple[bool, bool],
        cut: tuple[bool, ...],
        shared_counts: Array,
        with_variable_exchange: bool = False,
        plans: dict[object, Plan] | None = None,
    ) -> Job:
        """Compile, unless `plans` remembers the code. First values go with the shards instead."""
        layout, settings, workers = self.layout, self._settings, len(shared_counts)
        threads = settings.get("threads") and int(settings["threads"])
        may_be_brief = layout.may_be_brief and not (threads or layout.bipartite)
        least = _CHUNKS_FOR_THREADS * (_BRIEF_FACTOR if may_be_brief else 1)
        is_large = (edges + sum(sizes)) // workers >= least * _CHUNK_WORK
        is_large |= all(step.is_batch for step in layout.steps)  # see `Batch.threaded`
        # Another rank may have more cores than this one.
        threaded = (
            is_large and (threads or (2 if mpi_world.ranks else usable_threads() // workers)) > 1
        )
        arrangement = Arrangement(undirected, whole, cut, threaded)
        plans = {} if plans is None else plans
        if (self.compiled, arrangement) not in plans:
            plans[self.compiled, arrangement] = plan_for(layout, arrangement)
        plan = plans[self.compiled, arrangement]
        fixed = shared_counts.astype(np.int64) * plan.message_bytes
        boxed = variable_exchange.mailbox_bytes(len(fixed)) * (
            plan.needs_variable_exchange or with_variable_exchange
        )
        program = copy.copy(self.program)
        program._first_values = {}
        return Job(
            program=program,
            compiled=self.compiled,
            has_sources=self.sources is not None,
            plan=plan,
            arrangement=arrangement,
            host=host(),
            slots=layout.slots,
            uniform_values={},
            sizes=sizes,
            threads=threads,
            chunk_work=_CHUNK_WORK,
            mail=MailboxSizes(np.maximum(fixed, boxed), layout.table_size),
            last_iteration=min(
                (_or_never(settings.get("iterations")), "converged"),
                (_or_never(settings.get("max_iter")), "iteration_limit"),
            ),
            time_limit=_or_never(settings.get("time_limit")),
            outputs=layout.outputs,
            traced=bool(settings.get("trace")),
            seed=int(settings.get("seed") or 0),
            checks_hook=self._hook_has_generator and workers > 1,
        )

    def result(
        self,
        results: Sequence[WorkerResult],
        graph: Graph,
        fields: dict[str, Array],
        replication_factor: float,
        seconds: dict[str, float],
    ) -> Result:
        first, layout = results[0], self.layout
        assert first.status is not None
        return Result(
            status=first.status,
            iterations=first.iterations,
            vertex_updates=first.vertex_updates,
            workers=len(results),
            threads=first.threads,
            replication_factor=replication_factor,
            seconds=seconds,
            report=first.report,
            supersteps=first.supersteps,
            bytes_sent=sum(result.bytes_sent for result in results),
            notes=first.notes,
            graph=graph,
            _trace=joined([result.trace for result in results]),
            _values=fields,
            _spaces={n: layout.places[n].space for n in fields if not layout.places[n].lengths},
            _references=frozenset(name for name in fields if layout.fields[name].holds_vertices),
        )


def _hook_names(kind: type[Program]) -> set[str]:
    return names_from(kind, ["between"])


def _or_never(limit: float | None) -> float:
    return math.inf if limit is None else limit


def _working_copy(program: Program) -> Program:
    """The run changes parameters and the hook's state; the caller's program stays as it was."""
    bare = copy.copy(program)
    values, bare._first_values = getattr(program, "_first_values", {}), {}
    # A program's own __init__ may give a field its first values by assigning to it.
    settable = members_of(type(bare), (VertexField, EdgeField, RaggedField))
    assigned = vars(bare).keys() & settable.keys()
    values = values | {name: vars(bare).pop(name) for name in assigned}
    working = copy.deepcopy(bare)
    working._first_values = values  # these can be large, and are only read
    return working


class Settings(TypedDict, total=False):
    """The keyword arguments of `run`. None always means the default."""

    #: The number of processes; by default, MPI's ranks, or one where threads are faster.
    workers: int | None
    #: The most threads of each worker; by default, its share of the cores.
    threads: int | None
    #: A name, a function, `FILE.py`, or a saved partition, which also sets the workers.
    partitioner: Choice | None
    #: The ids of the vertices that start awake; by default, all do.
    sources: Iterable[Any] | None
    #: Stop after this many iterations with the status "converged".
    iterations: int | None
    #: Stop after this many iterations with the status "iteration_limit".
    max_iter: int | None
    #: False runs the program as plain Python, by default in this process, for print and pdb.
    compiled: bool | None
    #: Stop after this many seconds of supersteps with the status "time_limit".
    time_limit: float | None
    #: Called ten times a second with the iteration, the share awake and the program's report.
    progress: Callable[[Mapping[str, float]], None] | None
    #: Called with each record that the program's hook publishes.
    listener: Callable[[Mapping[str, float]], None] | None
    #: A folder in which to save the run's state, at intervals and when it is interrupted.
    checkpoint: "str | os.PathLike[str] | Checkpoints | None"
    #: Go on from the checkpoint in that folder, if it has one.
    resume: bool | None
    #: Have the program measure its objective more often than it needs to, for `write_report`.
    trace: bool | None


class RunSettings(Settings, total=False):
    """What a vertex program takes, and a solver does not."""

    #: Decides the numbers of `self.random` and `run.random`; by default, 0.
    seed: int | None
    #: A frame or a file with a row for each id. Its columns are the first values of fields.
    vertices: Any


def check_settings(settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        if name not in RunSettings.__optional_keys__:
            raise TypeError(f"run() has no setting {name!r}")
        if value is None:
            continue
        if name == "workers" and value not in range(1, MAX_WORKERS + 1):
            raise InputError(f"workers must be between 1 and {MAX_WORKERS}, not {value}")
        if name == "threads" and value not in range(1, MAX_THREADS + 1):
            raise InputError(f"threads must be between 1 and {MAX_THREADS}, not {value}")
        if name in ("iterations", "max_iter", "time_limit") and not value >= 0:
            raise InputError(f"{name} must be 0 or more, not {value}")
        if name == "seed" and not (isinstance(value, int | np.integer) and 0 <= value < 2**63):
            raise InputError(f"seed must be a whole number from 0 to 2**63 - 1, not {value!r}")
        if name == "resume" and value and settings.get("checkpoint") is None:
            raise InputError("resume needs the checkpoint folder to resume from")
        if name == "sources" and (isinstance(value, str) or not isinstance(value, Iterable)):
            raise InputError(f"sources is a list of vertex ids: write sources=[{value!r}]")


def for_several_runs(settings: Settings, *, same_graph: bool = True) -> Settings:
    """`settings` for runs that make up one computation, and so share a `Checkpoints`.

    With a bare folder, each run would take itself for the first, and replace the others' files.
    Unless the runs are on the `same_graph`, a saved partition is refused.
    """
    if not same_graph and parts_of(settings.get("partitioner")):
        raise InputError("a saved partition fits one graph, and this program makes several")
    if (folder := settings.get("checkpoint")) is None:
        return settings
    from ..storage.checkpoints import Checkpoints

    shared = folder if isinstance(folder, Checkpoints) else Checkpoints(folder)
    return {**settings, "checkpoint": shared}


def settings_after(settings: Settings, earlier: Result) -> Settings:
    """`settings` for a run that goes on from `earlier`, with what that has left of the limits."""
    rest = settings.copy()
    if (iterations := settings.get("max_iter")) is not None:
        rest["max_iter"] = max(iterations - earlier.iterations, 0)
    if (seconds := settings.get("time_limit")) is not None:
        rest["time_limit"] = max(seconds - earlier.seconds["solve"], 0.0)
    return rest
