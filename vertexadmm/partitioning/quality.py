"""The figures of a partition, as docs/partitioners.md defines them, counted from it alone."""

from typing import Any

import numpy as np

from ..arrays import Array, sort_by_key
from ..graph import Graph
from ..graph.hypergraph import Hypergraph
from ..native.kernel import kernel
from . import weights
from .balance import capacity_of, fill_empty_parts, pack
from .edges import edge_ends, given_edges
from .problem import EDGE_CUT, REPLICATION

Figures = dict[str, Any]
# A mirror sends its master one number and gets one back, each with a 4-byte vertex number.
_BYTES_PER_MIRROR = 2 * (8 + 4)
# Less than any load, but enough to tell a part with weightless vertices from an empty one.
_TRACE = 1e-10


def measure(
    graph: Graph,
    edge_parts: Array,
    parts: int,
    homes: Array | None = None,
    objective: str = REPLICATION,
) -> Figures:
    """`homes` is the part of each vertex, if the partition gives that. The edge cut needs it."""
    sources, targets = edge_ends(graph)
    copies = _parts_touched(sum(graph.sizes), parts, edge_parts, sources, targets)
    mirrors = np.maximum(copies - 1, 0)
    figures: Figures = {}
    total, left = len(copies) + int(mirrors.sum()), graph.sizes[0]
    if graph.bipartite:
        figures["split_subproblems"] = int(np.count_nonzero(mirrors[:left]))
    if isinstance(graph, Hypergraph):
        total -= int(np.count_nonzero(copies[left:] == 0))  # hyperedges that touch no part
        figures["cut"] = int(graph.hyperedge_weights @ (mirrors[left:] > 0))
        figures["connectivity"] = int(graph.hyperedge_weights @ mirrors[left:])
        if objective == EDGE_CUT:
            figures["edge_cut"] = figures["cut"]
            figures["communication_volume"] = figures["connectivity"]
        items, loads = _hypergraph_items(graph, edge_parts, parts, homes)
    else:
        given = given_edges(graph)
        # The two directions of an undirected edge have half its weight each.
        shares = 1 / np.bincount(given)[given] if graph.undirected else 1
        edge_weights = weights.edge_weights(graph)
        items, loads = edge_parts, weights.as_loads(edge_weights) * shares
        if graph.undirected:
            figures["split_edges"] = int(np.count_nonzero(edge_parts != edge_parts[given]))
        if isinstance(graph, weights.WeightedGraph) and graph.vertex_weights is not None:
            figures["mirror_cost"] = _plain(graph.vertex_weights @ mirrors)
        if homes is not None and len(homes) == len(copies):
            figures |= _edge_cut_figures(graph, homes, parts, edge_weights * shares)
            if objective == EDGE_CUT:
                items, loads = homes, weights.vertex_loads(graph)
    figures["empty_parts"] = int(np.count_nonzero(np.bincount(items, minlength=parts) == 0))
    part_loads = np.bincount(items, loads, parts)
    return figures_of(len(copies), total, int(mirrors.sum()), part_loads) | figures


def figures_of(vertices: int, copies: int, mirrors: int, loads: Array) -> Figures:
    return {
        "replication_factor": copies / vertices if vertices else 1.0,
        "imbalance": _imbalance(loads),
        "mirrors": mirrors,
        "bytes_per_superstep": _BYTES_PER_MIRROR * mirrors,
        "part_sizes": list(map(_plain, loads)),
    }


def vertex_parts(graph: Hypergraph, edge_parts: Array, parts: int, imbalance: float) -> Array:
    """One part for each vertex. One whose pins are spread goes where most are, if there is room."""
    loads, sources = weights.vertex_loads(graph), edge_ends(graph)[0]
    pairs, counts = np.unique(sources.astype(np.int64) << 16 | edge_parts, return_counts=True)
    owners = pairs >> 16
    chosen = np.full(len(loads), -1, np.int32)
    if len(pairs):
        # Each vertex breaks ties from a different part on, or low parts would get them all.
        turns = ((pairs & 0xFFFF) + owners) % parts
        ranked = np.lexsort((turns, counts, owners))
        winners = ranked[np.append(owners[1:] != owners[:-1], True)]
        chosen[owners[winners]] = pairs[winners] & 0xFFFF
    placed = chosen >= 0
    if len(pairs) > np.count_nonzero(placed):
        capacity = capacity_of(int(loads.sum()), parts, imbalance)
        packed = pack(loads[placed], np.zeros(parts), capacity, chosen[placed])
        chosen[placed] = fill_empty_parts(packed, parts)
    chosen[~placed] = _fill_in(loads[~placed], chosen[placed], loads[placed], parts)
    return chosen.astype(np.uint16)


def _imbalance(loads: Array) -> float:
    """The heaviest part's load over the mean, less 1."""
    imbalance = float(loads.max() / loads.sum() * len(loads) - 1) if loads.any() else 0.0
    return round(max(imbalance, 0.0), 10)  # fractional loads leave rounding errors


def _plain(number: Any) -> float:
    """A sum without its rounding errors, and as an integer if it is whole."""
    rounded = number if float(number).is_integer() else float(f"{number:.10g}")
    return int(rounded) if float(rounded).is_integer() and abs(rounded) < 2**63 else float(rounded)


def _edge_cut_figures(graph: Graph, homes: Array, parts: int, edge_weights: Array) -> Figures:
    sources, targets = edge_ends(graph)
    is_cut = homes[sources] != homes[targets]
    ends = np.concatenate([sources[is_cut], targets[is_cut]])
    other_parts = homes[np.roll(ends, len(ends) // 2)]
    volumes = _parts_touched(len(homes), parts, other_parts, ends, ends)
    return {
        "edge_cut": _plain(edge_weights[is_cut].sum()),
        "communication_volume": _plain(weights.vertex_sizes(graph) @ volumes),
        "vertex_imbalance": _imbalance(np.bincount(homes, weights.vertex_loads(graph), parts)),
    }


def _hypergraph_items(
    graph: Hypergraph, edge_parts: Array, parts: int, homes: Array | None
) -> tuple[Array, Array]:
    """The part and the load of each vertex, or of each piece of one."""
    loads, degrees = weights.vertex_loads(graph), np.diff(graph.offsets)
    if homes is not None:
        return homes, loads
    shares, isolated = np.repeat(loads / np.maximum(degrees, 1), degrees), loads[degrees == 0]
    isolated_parts = _fill_in(isolated, edge_parts, shares, parts)
    return np.append(edge_parts, isolated_parts), np.append(shares, isolated)


def _fill_in(loads: Array, other_parts: Array, other_loads: Array, parts: int) -> Array:
    """The parts of vertices without pins. They cost nothing anywhere, so they even things out."""
    is_used = np.bincount(other_parts, minlength=parts) > 0
    part_loads = np.bincount(other_parts, other_loads, parts).round(6) + _TRACE * is_used
    return pack(np.maximum(loads, _TRACE), part_loads, 0)


def _parts_touched(
    vertices: int, parts: int, edge_parts: Array, sources: Array, targets: Array
) -> Array:
    """For each vertex, the number of parts that have an edge of it."""
    order, _ = sort_by_key(edge_parts, parts)
    counts, last_parts = np.zeros(vertices, np.int32), np.full(vertices, -1, np.int32)
    _count_parts(order, sources, targets, edge_parts, last_parts, counts)
    return counts


@kernel
def _count_parts(
    order: Array,
    sources: Array,
    targets: Array,
    edge_parts: Array,
    last_parts: Array,
    counts: Array,
) -> None:
    for edge in order:
        for v in (sources[edge], targets[edge]):
            counts[v] += last_parts[v] != edge_parts[edge]
            last_parts[v] = edge_parts[edge]
