"""Run a program from shards. No process holds the whole graph, or the whole result."""

import dataclasses
import gc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..arrays import Array
from ..engine.layout import Layout
from ..engine.placement.replicas import shared_counts
from ..engine.runtime.job import Job, Task, WorkerResult
from ..engine.runtime.transport import WorkerContext
from ..engine.runtime.variable_exchange import VariableExchange
from ..engine.runtime.worker import run_worker
from ..errors import InputError
from ..formats.container import Stored
from ..graph import Graph
from ..limits import MAX_WORKERS
from ..processes import mpi_world
from ..processes.workers import start_workers
from ..program import Program
from ..stopwatch import Stopwatch
from ..storage.shard_files import ShardSet
from ..storage.shard_part import Part
from .recovery import run_with_recovery
from .request import RunRequest, Settings, check_settings
from .result import Result

#: Called on every worker with its output fields, when the run has ended. It may write them.
Finish = Callable[[Part, Layout, dict[str, Array]], Any]
#: Works first values out from a worker's shard file.
Derive = Callable[[Stored], dict[str, Array]]


class Finished(NamedTuple):
    #: How the run ended. It has no graph and no fields.
    result: Result
    #: What each worker's `finish` returned.
    parts: list[Any]
    load_seconds: float
    write_seconds: float


@dataclass(frozen=True)
class _ShardWork:
    """What each worker does: open its shard, run the program, and write its part of the result."""

    shards: ShardSet
    first_values: dict[str, Any]
    sources: list[Any] | None
    finish: Finish
    derive: Derive | None

    def __call__(self, job: Job, folder: Path, context: WorkerContext) -> WorkerResult:
        layout, rank = job.layout, context.transport.rank
        with self.shards.open(rank, folder) as stored:
            part = Part(
                self.shards,
                stored,
                rank,
                VariableExchange(context.transport, (), layout.table_size),
            )
            shard, uniform = part.load(
                job.program,
                layout,
                self.first_values,
                self.derive(stored) if self.derive else {},
                self.sources,
            )
            if job.checkpointer:
                spaces = {
                    *range(len(job.sizes)),
                    *(layout.places[n].space for n in layout.state_names),
                }
                shard = shard._replace(numbers={space: part.numbers(space) for space in spaces})
        result = run_worker(dataclasses.replace(job, uniform_values=uniform), shard, context)
        del shard
        gc.collect()  # the state has cycles, and writing the result can use its room
        if result.status is None:
            return result
        context.tell(("phase", "write"))
        with self.shards.open(rank, folder) as part.stored:
            finished = self.finish(part, layout, result.fields)
        return result._replace(fields={"finished": finished})


def run_shards(
    program: Program,
    shards: ShardSet,
    settings: Settings,
    finish: Finish,
    derive: Derive | None = None,
) -> Finished:
    """A worker for each shard, which it alone opens."""
    check_settings(settings)
    if (table := settings.get("vertices")) is not None:
        from .vertex_table import with_table_by_id

        program = with_table_by_id(program, table)
    request = RunRequest(program, settings, sum(shards.sizes))
    _check_fit(shards, program, request.layout, settings)
    stopwatch = Stopwatch("load", "partition", "compile", "solve", "write")
    with start_workers(shards.parts) as workers, request.checkpoints(shards.fingerprint) as series:
        job = request.job(
            sizes=shards.sizes,
            undirected=shards.undirected,
            edges=shards.edges,
            whole=(not any(shards.mirrors),) * 2,
            cut=tuple(map(bool, shards.mirrors)),
            shared_counts=shared_counts(shards.starts),
            with_variable_exchange=True,
        )
        work = _ShardWork(shards, request.program._first_values, request.sources, finish, derive)
        folder, answer = shards.folder.absolute(), getattr(request.program, "answer_workers", None)
        results = run_with_recovery(
            workers, Task(job, work), lambda part: folder, series, stopwatch, settings, answer
        )
        seconds = stopwatch.read()
    loading, writing = seconds.pop("load"), seconds.pop("write")
    replication = 1 + sum(shards.mirrors) / max(sum(shards.sizes), 1)
    result = request.result(results, Graph([], []), {}, replication, seconds)
    return Finished(result, [part.fields["finished"] for part in results], loading, writing)


def _check_fit(shards: ShardSet, program: Program, layout: Layout, settings: Settings) -> None:
    if layout.bipartite != (len(shards.sizes) == 2):
        has, how = ("has", "with") if layout.bipartite else ("has no", "without")
        cause = f"the program {has} sides, so it needs shards made {how} --bipartite"
    elif hasattr(program, "divide_among") and any(step.is_batch for step in layout.steps):
        cause = "a program with divide_among needs the whole graph, and cannot run from shards"
    elif settings.get("partitioner"):
        cause = "shards are partitioned already, so they take no --partitioner"
    elif settings.get("workers") not in (None, shards.parts) or shards.parts > MAX_WORKERS:
        workers = "MPI ranks" if mpi_world.ranks else "workers"
        cause = f"{shards.parts} shards need as many {workers}, not {settings.get('workers')}"
    else:
        return
    raise InputError(cause, shards.folder)
