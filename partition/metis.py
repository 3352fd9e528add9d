"""METIS on the graph itself. Edges follow their source, so subproblems are never cut."""

import numpy as np
import pymetis
import scipy.sparse

from vertexadmm import Graph
from vertexadmm.arrays import Array
from vertexadmm.processes.crew import Crew

from .ranges import ranges

# METIS has overrun its heap on graphs with few vertices for each part.
_FEWEST_SOURCES_PER_PART = 16
# METIS cannot be interrupted, so a long job gets a process of its own, which can.
_LONG_JOB_EDGES = 200_000
_EDGE_WEIGHT_SCALE = 64


def metis(graph: Graph, parts: int) -> Array:
    degrees = np.diff(graph.offsets)
    if np.count_nonzero(degrees) < _FEWEST_SOURCES_PER_PART * parts:
        return ranges(graph, parts)
    adjacency = _undirected(graph)
    loads = np.zeros(adjacency.shape[0], np.int64)
    loads[: len(degrees)] = degrees
    job = (parts, adjacency.indptr, adjacency.indices, adjacency.data, loads)
    if len(graph.targets) < _LONG_JOB_EDGES:
        homes = _call_metis(job)
    else:
        with Crew() as crew:
            (homes,) = crew.run(_call_metis, [crew.ship(job)])
    return np.repeat(homes[: len(degrees)], degrees)


def _undirected(graph: Graph) -> scipy.sparse.csr_array:
    """Symmetric and free of loops and repeats: pymetis silently misreads anything else."""
    sources = np.repeat(np.arange(graph.sizes[0]), np.diff(graph.offsets))
    # A vertex is copied once to a part however many edges lead there, so a hub's edges are cheap.
    weights = np.maximum(_EDGE_WEIGHT_SCALE // np.bincount(graph.targets)[graph.targets], 1)
    targets = graph.targets.astype(np.int64) + (graph.sizes[0] if graph.bipartite else 0)
    proper, size = sources != targets, sum(graph.sizes)
    directed = scipy.sparse.coo_array(
        (weights[proper], (sources[proper], targets[proper])), shape=(size, size)
    )
    return (directed + directed.T).tocsr()


def _call_metis(job: tuple[int, Array, Array, Array, Array], team: object = None) -> Array:
    parts, *arrays = job
    offsets, neighbours, weights, loads = (a.astype(pymetis.zero_copy_dtype()) for a in arrays)
    result = pymetis.part_graph(
        parts,
        pymetis.CSRAdjacency(offsets, neighbours),
        vweights=loads,
        eweights=weights if len(weights) else None,
        recursive=False,
        options=pymetis.Options(seed=1, ufactor=30),
    )
    return np.asarray(result.vertex_part, np.uint16)
