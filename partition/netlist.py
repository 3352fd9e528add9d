"""Every cut as a hypergraph problem: place cells so that each net touches few parts.

In a bipartite graph the cells are the left vertices, which therefore stay whole, and the nets are
the right ones. In a general graph the cells are the edges and the nets are the vertices. For
the edge cut of a graph it is the other way round. A cut costs

    the sum over nets of weight * (the parts that the net touches - 1)

which is the connectivity metric of hypergraph partitioning, and the number of mirrors or of edges
that are cut. Only the edge cut of a hypergraph differs: it counts each net that is cut once.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vertexadmm import Graph, InputError, PartitionProblem
from vertexadmm.extend import INDEX_LIMIT, Array, kernel, transpose, unsigned

from .weights import scaled_to_fit


class Task(NamedTuple):
    """What is asked of a cut. An `assignment` gives the part of each cell."""

    parts: int
    #: The most that a part may hold.
    capacity: int
    rng: np.random.Generator
    #: Whether a net that is cut costs its weight just once, however many parts it touches.
    counts_nets_once: bool
    #: Of all nets, before any coarsening.
    total_weight: int

    def pack(self, loads: Array, preferred: Array | None = None) -> Array:
        """A balanced cut that ignores the nets."""
        return PartitionProblem.pack(loads, self.parts, self.capacity, preferred)


class Netlist(NamedTuple):
    """Every net has a positive weight and two or more cells, none of them twice."""

    cell_starts: Array
    nets: Array
    net_starts: Array
    cells: Array
    loads: Array
    weights: Array

    def contract(self, clusters: Array) -> "Netlist":
        """Merge the cells of each cluster, and nets that become alike. Clusters count from 0."""
        loads = np.bincount(clusters, self.loads).astype(np.int64)
        return _simplified(self.net_starts, clusters[self.cells], loads, self.weights)

    def cost(self, assignment: Array, task: Task) -> int:
        most, last_nets = (
            1 if task.counts_nets_once else task.parts,
            np.full(task.parts, -1, np.int32),
        )
        return _cost(self.net_starts, self.cells, self.weights, assignment, most, last_nets)

    def rank(self, assignment: Array, task: Task) -> tuple[int, int]:
        """Of two cuts, the one that ranks lower is better."""
        return self.overload(assignment, task.capacity), self.cost(assignment, task)

    def best(self, assignments: Iterable[Array], task: Task) -> Array:
        return min(assignments, key=lambda assignment: self.rank(assignment, task))

    def overload(self, assignment: Array, capacity: int) -> int:
        """How far the heaviest part is above the capacity."""
        return max(int(np.bincount(assignment, self.loads).max()) - capacity, 0)


def netlist_of(
    graph: Graph, parts: int, imbalance: float, seed: int, objective: str
) -> tuple[Netlist, Task]:
    """The graph as a netlist, and what is asked of its cut."""
    problem = PartitionProblem(graph, parts, imbalance, objective)
    loads, weights = np.diff(problem.load_offsets).astype(np.int64), problem.mirror_costs
    if graph.bipartite:
        net_starts, cells, _ = transpose(graph.offsets, graph.targets, graph.sizes[1])
    elif objective == "edge-cut":
        sources, targets = problem.ends
        kept = sources < targets if graph.undirected else slice(None)
        (net_starts, cells), weights = _pairs(sources[kept], targets[kept]), problem.cut_costs[kept]
    else:
        net_starts, cells = incidence(*problem.ends, graph.sizes[0])
        loads = problem.edge_loads.astype(np.int64)
    weights = scaled_to_fit(weights, weights.sum(dtype=float)).astype(np.int32)
    capacity, rng = max(problem.capacity, int(loads.max())), np.random.default_rng(seed)
    task = Task(
        parts, capacity, rng, graph.bipartite and objective == "edge-cut", int(weights.sum())
    )
    return _simplified(net_starts, cells, loads, weights), task


def answer_of(
    graph: Graph, netlist: Netlist, task: Task, assignment: Array, objective: str
) -> Array:
    """What a partitioner returns for this part of each cell. No part is left empty."""
    assignment, costs = assignment.astype(np.uint16), np.diff(netlist.cell_starts)
    if objective == "edge-cut" or not graph.bipartite:
        return PartitionProblem.fill(assignment, task.parts, costs)
    degrees = np.diff(graph.offsets)
    fills = (degrees > 0) | (netlist.loads > 0)
    return np.repeat(
        PartitionProblem.fill(assignment[fills], task.parts, costs[fills]), degrees[fills]
    )


def incidence(sources: Array, targets: Array, vertices: int) -> tuple[Array, Array]:
    """Where each vertex's list of edges starts, and the lists. A loop is listed twice."""
    starts, edges, _ = transpose(*_pairs(sources, targets), vertices)
    return starts, edges


def _pairs(sources: Array, targets: Array) -> tuple[Array, Array]:
    """Each edge as a list of its two ends."""
    if 2 * len(sources) > INDEX_LIMIT:
        raise InputError(f"this partitioner takes at most {INDEX_LIMIT // 2:,} edges")
    ends = np.column_stack([sources, targets]).ravel()
    return np.arange(0, len(ends) + 1, 2, dtype=np.int32), ends


def _simplified(net_starts: Array, cells: Array, loads: Array, weights: Array) -> Netlist:
    """Drop repeated cells and nets that cannot be cut, and merge equal nets. Overwrites `cells`."""
    starts, kept_weights = np.zeros_like(net_starts), np.empty_like(weights)
    last_nets = np.full(len(loads), -1, np.int32)
    slots = np.full(2 << len(weights).bit_length(), -1, np.int32)
    count = _simplify(net_starts, cells, weights, last_nets, slots, starts, kept_weights)
    starts, cells = starts[: count + 1], cells[: starts[count]].copy()
    cell_starts, nets, _ = transpose(starts, cells, len(loads))
    return Netlist(cell_starts, nets, starts, cells, loads, kept_weights[:count])


@kernel
def _simplify(
    starts: Array,
    cells: Array,
    weights: Array,
    last_nets: Array,
    slots: Array,
    kept_starts: Array,
    kept_weights: Array,
) -> int:
    """`slots` is a hash table of the kept nets. A collision only leaves two equal nets apart."""
    count = 0
    for net in range(len(weights)):
        start = end = np.int64(kept_starts[count])
        digest = 0
        for pin in range(starts[net], starts[net + 1]):
            cell = unsigned(cells[unsigned(pin)])
            is_new = last_nets[cell] != net
            cells[end], last_nets[cell] = cell, net
            end += is_new
            digest += is_new * _scrambled(cell)
        if end - start < 2 or weights[net] == 0:
            continue
        slot = unsigned(digest) & (len(slots) - 1)
        twin = slots[slot]
        is_equal = twin >= 0 and kept_starts[twin + 1] - kept_starts[twin] == end - start
        pin = kept_starts[max(twin, 0)]
        while is_equal and pin < kept_starts[twin + 1]:
            is_equal = last_nets[unsigned(cells[unsigned(pin)])] == net
            pin += 1
        if is_equal:
            kept_weights[twin] += weights[net]
        else:
            slots[slot], kept_weights[count] = count, weights[net]
            count += 1
            kept_starts[count] = end
    return count


def _scrambled(cell: int) -> int:
    """A hash of 31 bits. It is not linear, so sets of cells with equal sums differ."""
    mixed = (cell * 0x9E3779B1) & 0x7FFFFFFF
    return ((mixed ^ mixed >> 15) * 0x2C1B3C6D) >> 20 & 0x7FFFFFFF


@kernel
def _cost(
    starts: Array, cells: Array, weights: Array, assignment: Array, most: int, last_nets: Array
) -> int:
    cost = 0
    for net in range(len(weights)):
        touched = 0
        for pin in range(starts[net], starts[net + 1]):
            part = assignment[cells[pin]]
            touched += last_nets[part] != net
            last_nets[part] = net
        cost += min(touched - 1, most) * weights[net]
    return cost
