"""Run a program on a graph: partition, compile, shard, start the workers, collect."""

import dataclasses
from collections.abc import Mapping
from typing import Unpack

import numpy as np

from .. import defaults
from ..arrays import Array
from ..engine.compile.plan import Plan
from ..engine.layout import Layout
from ..engine.placement.first_values import first_values, side_name
from ..engine.placement.shard import Shard
from ..engine.placement.sharder import Sharder
from ..engine.placement.topology import Topology
from ..engine.runtime.job import Job, Task
from ..engine.runtime.progress import Snapshot
from ..engine.runtime.worker import run_worker
from ..errors import InputError, ProgramError
from ..graph import Graph
from ..limits import MAX_WORKERS
from ..native.by_value import ByValue
from ..native.parallel import thread_limit
from ..partitioning import parts_of
from ..processes.workers import start_workers
from ..program import Program
from ..stopwatch import Stopwatch
from .placement import suitable_workers, topology_for
from .recovery import run_with_recovery
from .request import RunRequest, RunSettings, Settings, check_settings
from .result import Result


@dataclasses.dataclass
class Placement:
    """Remembers a graph's partition and its program's plan, for later runs of that program."""

    graph: Graph
    topology: Topology | None = None
    plans: dict[object, Plan] = dataclasses.field(default_factory=dict)
    layouts: dict[object, Layout] = dataclasses.field(default_factory=dict)


def run(program: Program, graph: Graph, **settings: Unpack[RunSettings]) -> Result:
    """Run `program` until every vertex sleeps, it stops itself, or a limit is reached.

    Args:
        program: An instance of a `Program` subclass. It is copied, and left as it is.
        graph: The graph to run on.
        **settings: See [Settings][vertexadmm.Settings]. There are two more: `seed`, which
            decides the program's random numbers, and `vertices`, a frame or a file with a row for
            each id, whose columns are the first values of fields.
    """
    if (table := settings.pop("vertices", None)) is not None and isinstance(program, Program):
        from .vertex_table import with_table

        program, graph = with_table(program, graph, table)
    return run_placed(program, Placement(graph), settings)[0]


def run_placed(
    program: Program,
    placement: Placement,
    settings: Settings,
    start: Snapshot | None = None,
    keep_state: bool = False,
) -> tuple[Result, Snapshot | None]:
    """`run`, from the state that an earlier run kept, and keeping this one's if asked."""
    check_settings(settings)
    with thread_limit(settings.get("threads")):
        return _run(program, placement, settings, start, keep_state)


def _run(
    program: Program,
    placement: Placement,
    settings: Settings,
    start: Snapshot | None,
    keep_state: bool,
) -> tuple[Result, Snapshot | None]:
    graph = placement.graph
    request = RunRequest(program, settings, sum(graph.sizes), placement.layouts)
    layout = request.layout
    if layout.bipartite and not graph.bipartite:
        raise ProgramError("a program with sides needs a bipartite graph")
    stopwatch = Stopwatch("partition", "compile", "solve")
    graph._forget_if_changed()
    graph = graph if layout.bipartite else graph._general()
    varying, uniform = first_values(request.program, layout, graph, request.sources)
    varying |= start.fields if start else {}
    outputs = tuple(dict.fromkeys((*layout.outputs, *layout.state_names * keep_state)))
    partitioner = settings.get("partitioner") or defaults.PARTITIONER
    count = int(
        settings.get("workers")
        or parts_of(partitioner)
        or suitable_workers(graph, layout, request.compiled, settings.get("threads"))
    )
    if count > MAX_WORKERS:
        raise InputError(f"a run has at most {MAX_WORKERS} workers, not {count}", str(partitioner))

    with start_workers(count) as workers, request.checkpoints(graph, start) as series:
        if placement.topology is None or placement.topology.cut.parts != count:
            placement.topology = topology_for(
                graph, layout, count, partitioner, _kinds(layout, varying)
            )
        topology, cut = placement.topology, placement.topology.cut
        job = request.job(
            sizes=graph.sizes,
            edges=len(graph.targets),
            undirected=graph.undirected,
            whole=cut.whole,
            cut=tuple(side.has_mirrors for side in cut.sides),
            shared_counts=topology.shared_counts,
            plans=placement.plans,
        )
        sharder = Sharder(
            topology, layout, job.plan, varying, outputs, start.awake if start else ()
        )
        named = range(len(graph.sizes) * (count == 1 and None in job.plan.steps))
        job = dataclasses.replace(
            job,
            uniform_values=uniform,
            outputs=outputs,
            continues=start is not None,
            keeps_state=keep_state,
            ids=[graph.ids(side_name(graph, space)) for space in named],
        )
        if count == 1:  # the worker is this process, and need not make the layout again
            vars(job)["layout"] = layout
        divided = _divide(request.program, job, layout, sharder, count)

        def shard(part: int) -> Shard:
            own = divided[part]
            if series is None:  # no worker will need it again
                divided[part] = None
            return sharder.shard(part, numbered=series is not None)._replace(attributes=own)

        answer = getattr(request.program, "answer_workers", None)
        results = run_with_recovery(
            workers, Task(job, run_worker), shard, series, stopwatch, settings, answer
        )
        fields = {
            name: sharder.assemble(name, [result.fields[name] for result in results])
            for name in outputs
        }
        masks = zip(*(result.awake for result in results), strict=True)
        awake = tuple(sharder.join(space, pieces) for space, pieces in enumerate(masks))
        seconds = stopwatch.read()
    state = Snapshot({n: fields[n] for n in layout.state_names}, awake) if keep_state else None
    fields = {name: fields[name] for name in layout.outputs}
    return request.result(results, graph, fields, cut.replication_factor, seconds), state


def _divide(
    program: Program, job: Job, layout: Layout, sharder: Sharder, workers: int
) -> list[ByValue | None]:
    """Each worker's own attributes. The job's copy of the program, which all get, loses them."""
    if not (hasattr(program, "divide_among") and any(s.is_batch for s in layout.steps)):
        return [None] * workers
    divided = program.divide_among([sharder.numbers(part) for part in range(workers)])
    if len(divided) != workers or not all(name[0] == "_" for own in divided for name in own):
        raise ProgramError("divide_among must give each worker a dict, whose names start with _")
    for name in {name for own in divided for name in own}:
        vars(job.program).pop(name, None)
    return [ByValue(own) for own in divided]


def _kinds(layout: Layout, varying: Mapping[str, Array]) -> Array | None:
    name = layout.grouped_by
    if name is None or name not in varying:
        return None
    kinds = varying[name].astype(np.uint8, copy=False)
    if not layout.bipartite or layout.places[name].space != 0 or (kinds != varying[name]).any():
        raise ProgramError("grouped_by must name a left-side field of integers from 0 to 255")
    return kinds
