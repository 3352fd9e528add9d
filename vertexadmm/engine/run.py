"""Run a program on a graph: partition, compile, shard, start the workers, collect."""

import contextlib
import copy
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypedDict, Unpack

import numpy as np

from ..arrays import Array
from ..errors import InputError, ProgramError
from ..graph import Graph
from ..partitioning import Partitioner, place_edges
from ..processes.crew import Crew
from ..processes.team import usable_cores
from ..program import Program
from ..stopwatch import Stopwatch
from .layout import EDGES, Layout
from .plan import plan_for
from .sharding import Sharder
from .transport import SharedMemory
from .vertex_cut import VertexCut
from .worker import Job, WorkerResult

MAX_WORKERS = 256
# With fewer edges than this each, workers spend more on starting and waiting than they save.
_EDGES_PER_WORKER = 1_000_000


class Settings(TypedDict, total=False):
    """The keyword arguments of `run`. None always means the default."""

    #: The number of processes; by default, what suits the graph and the cores.
    workers: int | None
    #: A partitioner's name, or a function from a graph and a number of parts to each edge's part.
    partitioner: str | Partitioner | None
    max_iter: int | None
    #: Seconds of supersteps.
    time_limit: float | None
    #: Called ten times a second with the iteration, the share awake and the program's report.
    progress: Callable[[Mapping[str, float]], None] | None


@dataclass(frozen=True, kw_only=True)
class Result:
    """How a run ended. `result["name"]` is a field, in the graph's order of vertices or edges."""

    status: str
    iterations: int
    vertex_updates: int
    workers: int
    replication_factor: float
    seconds: dict[str, float]
    report: dict[str, float]
    fields: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.fields[name]


def run(program: Program, graph: Graph, **settings: Unpack[Settings]) -> Result:
    """Run `program` until every vertex sleeps, it stops itself, or a limit is reached."""
    _check_settings(settings)
    if not isinstance(program, Program):
        raise ProgramError(f"run needs an instance of a vx.Program subclass, not {program!r}")
    layout = Layout(type(program))
    if layout.bipartite != graph.bipartite:
        raise ProgramError("a bipartite graph goes with steps that have a side, and only with them")
    varying, uniform = _first_values(program, layout, graph)
    workers = settings.get("workers") or max(
        1, min(usable_cores(), len(graph.targets) // _EDGES_PER_WORKER, MAX_WORKERS)
    )
    stopwatch = Stopwatch("partition", "compile", "solve")

    def hear(news: dict[str, float]) -> None:
        if not news:
            stopwatch.start("solve")
        elif progress := settings.get("progress"):
            progress(news)

    with Crew.hire() if workers > 1 else contextlib.nullcontext() as crew:
        edge_parts = place_edges(graph, workers, settings.get("partitioner") or "auto")
        cut = VertexCut(graph, edge_parts, workers, _kinds(layout, varying))
        plan = plan_for(layout, fuse=graph.bipartite and cut.sources_whole)
        sharder = Sharder(cut, layout, varying)
        job = Job(
            program=_working_copy(program),
            plan=plan,
            uniform_values=uniform,
            sizes=graph.sizes,
            cut=tuple(side.has_mirrors for side in cut.sides),
            mailbox_bytes=sharder.shared_counts().astype(np.int64) * plan.message_bytes,
            max_iter=settings.get("max_iter"),
            time_limit=settings.get("time_limit"),
        )
        results: list[WorkerResult]
        if crew is None:
            results = [job.alone(sharder.shard(0), hear)]
        else:
            with ThreadPoolExecutor(usable_cores()) as threads:
                parcels = list(threads.map(lambda p: crew.ship(sharder.shard(p)), range(workers)))
            shared_bytes = SharedMemory.bytes_needed(job.mailbox_bytes, layout.table_size)
            results = crew.run(job, parcels, shared_bytes, hear)
        fields = {
            name: sharder.assemble(name, [result.fields[name] for result in results])
            for name in layout.outputs
        }
        seconds = stopwatch.read()
    return Result(
        status=results[0].status,
        iterations=results[0].iterations,
        vertex_updates=results[0].vertex_updates,
        workers=workers,
        replication_factor=cut.replication_factor,
        seconds=seconds,
        report=results[0].report,
        fields=fields,
    )


def _check_settings(settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        if name not in Settings.__optional_keys__:
            raise TypeError(f"run() has no setting {name!r}")
        if value is None:
            continue
        if name == "workers" and value not in range(1, MAX_WORKERS + 1):
            raise InputError(f"workers must be between 1 and {MAX_WORKERS}, not {value}")
        if name in ("max_iter", "time_limit") and not value >= 0:
            raise InputError(f"{name} must be 0 or more, not {value}")


def _first_values(
    program: Program, layout: Layout, graph: Graph
) -> tuple[dict[str, Array], dict[str, Any]]:
    """Split the values given to the program into vectors and single numbers."""
    varying, uniform = {}, {}
    for name, value in getattr(program, "_first_values", {}).items():
        place, given = layout.places[name], np.asarray(value)
        size = len(graph.targets) if place.space == EDGES else graph.sizes[place.space]
        if given.dtype.kind not in "biuf" or given.shape not in ((), (size,)):
            raise InputError(f"{name} needs one number or {size}, not {given.shape} {given.dtype}")
        with np.errstate(invalid="ignore"):
            stored = given.astype(place.dtype, copy=False)
        if stored is not given and stored.dtype.kind != "f" and (stored != given).any():
            raise InputError(f"{name} holds {place.dtype}, which cannot store the values given")
        if stored.ndim:
            varying[name] = np.ascontiguousarray(stored)
        else:
            uniform[name] = stored.item()
    return varying, uniform


def _kinds(layout: Layout, varying: Mapping[str, Array]) -> Array | None:
    name = layout.grouped_by
    if name is None or name not in varying:
        return None
    kinds = varying[name].astype(np.uint8, copy=False)
    if not layout.bipartite or layout.places[name].space != 0 or (kinds != varying[name]).any():
        raise ProgramError("grouped_by must name a left-side field of integers from 0 to 255")
    return kinds


def _working_copy(program: Program) -> Program:
    """The run changes parameters and the hook's state; the caller's program stays as it was."""
    bare = copy.copy(program)
    bare._first_values = {}
    return copy.deepcopy(bare)
