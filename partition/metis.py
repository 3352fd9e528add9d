"""Multilevel partitioning, with METIS for the first cut and annealing for its refinement.

The netlist is coarsened, and METIS cuts what is left, as a graph in which each net is a ring of its
cells. On the way back up, annealing lowers the true cost, the number of mirrors. METIS is from
Karypis and Kumar, "A fast and high quality multilevel scheme for partitioning irregular graphs",
SIAM J. Sci. Comput. 20(1), 1998.

For a general graph, the best rival's cut is refined as well, so the result is never worse than it.
"""

import numpy as np
import pymetis
import scipy.sparse

from vertexadmm import Graph
from vertexadmm.extend import Array, call_in_process, defaults, each_edge_once

from . import bisection, multilevel
from .ne import ne
from .netlist import Netlist, Task, answer_of, netlist_of
from .weights import scaled_to_fit

# METIS has overrun its heap on graphs with few vertices for each part.
_FEWEST_CELLS_PER_PART = 16
_LONG_JOB_EDGES = 1_000_000
_EDGE_WEIGHT_SCALE = 64
_MOST_METIS_RUNS, _PINS_FOR_METIS = 8, 1_000_000
# A cut in two is also grown from this many random cells, unless the coarsest level is large.
_GROWN_CUTS, _MOST_CELLS_TO_GROW = 4, 5000
# The best cut is coarsened and refined again once, or more often if that fits in this many pins.
_MOST_CYCLES, _PINS_FOR_CYCLES = 8, 600_000


@each_edge_once
def metis(
    graph: Graph,
    parts: int,
    seed: int = 0,
    imbalance: float = defaults.IMBALANCE,
    *,
    objective: str = "replication",
) -> Array:
    """Search for a cut with few mirrors. Subproblems stay whole.

    Args:
        graph: The graph whose edges are placed.
        parts: The number of parts.
        seed: The same seed gives the same partition.
        imbalance: How far above the mean a part's load may be, as a share of the mean.
        objective: With "edge-cut" it is the vertices that are placed, so that few edges are cut.

    Returns:
        The part of each edge in `graph.targets`, or of each vertex.
    """
    netlist, task = netlist_of(graph, parts, imbalance, seed, objective)
    cuts = [multilevel.cut(netlist, task, _initial_cut)]
    if not graph.bipartite:
        rival = _plain_metis(netlist, task) if objective == "edge-cut" else ne(graph, parts, seed)
        rival = multilevel.rebalance(netlist, task, rival.astype(np.int32))
        cuts.append(multilevel.improve(netlist, task, multilevel.SHALLOW, rival))
    assignment = netlist.best(cuts, task)
    if multilevel.repays_annealing(netlist, task, assignment):
        cycles = min(multilevel.affordable(netlist, task, _PINS_FOR_CYCLES), _MOST_CYCLES)
        for coarsening in multilevel.coarsenings(0, max(cycles, 1)):
            assignment = multilevel.improve(netlist, task, coarsening, assignment)
    return answer_of(graph, netlist, task, assignment, objective)


def _plain_metis(netlist: Netlist, task: Task) -> Array:
    """METIS on the graph itself, several times unless that is large."""
    runs = min(max(_PINS_FOR_METIS // max(len(netlist.cells), 1), 1), _MOST_METIS_RUNS)
    cuts = (multilevel.rebalance(netlist, task, _metis_cut(netlist, task)) for _ in range(runs))
    return netlist.best(cuts, task)


def _initial_cut(netlist: Netlist, task: Task) -> Array:
    assignment = _metis_cut(netlist, task)
    if task.parts > 2 or len(assignment) > _MOST_CELLS_TO_GROW:
        return assignment
    bisection.refine(netlist, task, assignment)
    grown = (bisection.grow(netlist, task) for _ in range(_GROWN_CUTS))
    return netlist.best([assignment, *grown], task)


def _metis_cut(netlist: Netlist, task: Task) -> Array:
    size = len(netlist.loads)
    if size < _FEWEST_CELLS_PER_PART * task.parts or not len(netlist.weights):
        return task.pack(netlist.loads)
    slack = task.capacity * task.parts / int(netlist.loads.sum()) - 1
    loads, seed = _even_loads(netlist.loads, task.parts), int(task.rng.integers(1 << 30))
    job = (task.parts, seed, slack, loads, *_ring_graph(netlist))
    is_long = len(job[-1]) > _LONG_JOB_EDGES
    assignment: Array = call_in_process(_call_metis, job) if is_long else _call_metis(job)
    return assignment


def _even_loads(loads: Array, parts: int) -> Array:
    """METIS complains on standard output if a vertex outweighs a part, or a half is left empty."""
    loads = np.maximum(scaled_to_fit(loads, loads.sum()), 1)
    while loads.max() > (limit := loads.sum() // parts):
        loads = np.minimum(loads, limit * 3 // 4)
    return loads


def _ring_graph(netlist: Netlist) -> tuple[Array, Array, Array]:
    """A graph in which each net is a ring of its cells, with edges that weigh 1/degree.

    It is symmetric and free of loops and repeats: pymetis silently misreads anything else.
    """
    sizes, size = np.diff(netlist.net_starts), len(netlist.loads)
    following = np.arange(1, len(netlist.cells) + 1)
    following[netlist.net_starts[1:] - 1] = netlist.net_starts[:-1]
    weights = np.repeat(np.ceil(_EDGE_WEIGHT_SCALE * (netlist.weights / sizes)), sizes)
    ring = scipy.sparse.coo_array(
        (scaled_to_fit(weights, 2 * weights.sum()), (netlist.cells, netlist.cells[following])),
        shape=(size, size),
    )
    adjacency = (ring + ring.T).tocsr()
    return adjacency.indptr, adjacency.indices, adjacency.data


def _call_metis(job: tuple[int, int, float, Array, Array, Array, Array]) -> Array:
    parts, seed, slack, *arrays = job
    loads, offsets, neighbours, weights = (a.astype(pymetis.zero_copy_dtype()) for a in arrays)
    result = pymetis.part_graph(
        parts,
        pymetis.CSRAdjacency(offsets, neighbours),
        vweights=loads,
        eweights=weights,
        recursive=False,
        options=pymetis.Options(seed=seed, ufactor=int(np.clip(1000 * slack, 1, 1000))),
    )
    return np.array(result.vertex_part, np.int32)
