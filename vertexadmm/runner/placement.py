"""Decide where a graph's edges go for a run: on how many workers, by which cut, in which order."""

import numpy as np

from .. import defaults, plugins
from ..arrays import Array, take
from ..engine.layout import Layout
from ..engine.placement.topology import Topology
from ..engine.placement.vertex_cut import VertexCut
from ..graph import Graph
from ..graph.checksums import checksum
from ..graph.locality import hubs_first, is_in_local_order
from ..limits import MAX_WORKERS
from ..partitioning import Choice, place_edges
from ..processes import mpi_world
from ..resources import usable_cores

# With fewer edges than this each, workers spend more on starting and waiting than they save.
_EDGES_PER_WORKER = 1_000_000


def suitable_workers(graph: Graph, layout: Layout, compiled: bool, threads: int | None) -> int:
    """One, since threads need no mirrors, but for two kinds of program.

    Python steps can use other cores only as workers. And where a left side sends sums along all its
    edges, as in ADMM, a worker touches one cache line for each, and a thread its outbox too.
    """
    if mpi_world.ranks:
        return mpi_world.ranks.size
    sends_sums = layout.bipartite and any(p.combine == "sum" for p in layout.places.values())
    has_python = not all(step.compiled for step in layout.cycle)
    if not compiled or not (has_python or (sends_sums and not threads)):
        return 1
    return max(1, min(usable_cores(), len(graph.targets) // _EDGES_PER_WORKER, MAX_WORKERS))


def topology_for(
    graph: Graph, layout: Layout, workers: int, partitioner: Choice, kinds: Array | None
) -> Topology:
    """The graph keeps it, unless the partitioner is a user's function or file, which may change."""
    gathers = [s.walks("gather", graph.undirected) for s in layout.cycle if "gather" in s.phases]
    sweeps = not graph.bipartite and any(
        s.visits_all and "gather" in s.phases for s in layout.cycle
    )
    has_sources = layout.has_sources and not sweeps
    by_target = workers > 1 and partitioner == defaults.PARTITIONER and not graph.bipartite
    by_target &= set(gathers) == {(False, True)}

    def make() -> Topology:
        order = None if graph.bipartite else _order(graph, sweeps, has_sources)
        homes = _homes_by_target(graph, workers) if by_target else None
        parts = (
            place_edges(graph, workers, partitioner)
            if homes is None
            else take(homes, graph.targets)
        )
        return Topology(VertexCut(graph, parts, workers, kinds, order, homes))

    if partitioner != defaults.PARTITIONER and partitioner not in plugins.names("partitioner"):
        return make()
    # One for a single worker in each order, and only the latest of those for several.
    name = ("topology", sweeps, has_sources) if workers == 1 else "topology"
    return graph._prepared(
        name, make, (workers, partitioner, by_target, sweeps, has_sources, checksum(kinds))
    )


def _order(graph: Graph, sweeps: bool, has_sources: bool) -> Array | None:
    """How to store a general graph's vertices. None stands for its locality order.

    Any order but the graph's own costs each run a shuffle of its results. Breadth-first order
    repays that if a mesh is scrambled, or by keeping a search's frontier together. Sorting by
    degree repays it only in a program that sweeps all edges again and again.
    """
    if not has_sources and is_in_local_order(graph.offsets, graph.targets):
        return np.arange(graph.sizes[0], dtype=np.int32)
    if sweeps and not graph._locality.is_breadth_first:
        return hubs_first(graph.offsets)
    return None


def _homes_by_target(graph: Graph, parts: int) -> Array | None:
    """Ranges of the locality order with equal in-degrees. None if one vertex alone has too many."""
    order = graph._locality.order
    loads = take(graph._in_degrees(), order) + 1
    if not len(loads) or loads.max() * parts > len(graph.targets) / 2:
        return None
    earlier = np.cumsum(loads) - loads
    homes = np.empty(len(order), np.uint16)
    homes[order] = earlier * parts // (earlier[-1] + loads[-1])
    return homes
