"""Decide where a graph's edges go for a run: on how many workers, by which cut, in which order."""

import numpy as np

from .. import defaults, plugins
from ..arrays import Array, take
from ..engine.layout import Layout
from ..engine.placement.topology import Topology
from ..engine.placement.vertex_cut import VertexCut
from ..graph import Graph
from ..graph.checksums import checksum
from ..graph.locality import hubs_first
from ..limits import MAX_WORKERS
from ..partitioning import Choice, place_edges
from ..processes import mpi_world
from ..resources import usable_cores

# With fewer edges than this each, workers spend more on starting and waiting than they save.
_EDGES_PER_WORKER = 1_000_000
# Fewer vertices than this stay in the cache in any order.
_CACHED_VERTICES = 1 << 15


def suitable_workers(graph: Graph, layout: Layout, compiled: bool) -> int:
    """Threads need no mirrors. But Python steps can use other cores only as workers."""
    if mpi_world.ranks:
        return mpi_world.ranks.size
    if not compiled or all(step.compiled for step in layout.cycle):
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
    by_target = workers > 1 and partitioner == defaults.PARTITIONER and not graph.bipartite
    by_target &= set(gathers) == {(False, True)}

    def make() -> Topology:
        order = None if graph.bipartite else _order(graph, sweeps)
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
    name = ("topology", sweeps) if workers == 1 else "topology"
    return graph._prepared(name, make, (workers, partitioner, by_target, sweeps, checksum(kinds)))


def _order(graph: Graph, sweeps: bool) -> Array | None:
    """Sorting by degree repays its time only in a program that sweeps all edges again and again."""
    is_mesh = graph._locality.is_breadth_first
    if is_mesh or not sweeps or graph.sizes[0] < _CACHED_VERTICES:
        return None
    return hubs_first(graph.offsets)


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
